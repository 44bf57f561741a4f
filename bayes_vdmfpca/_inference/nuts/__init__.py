"""The PyMC graph of the compiled likelihood, and the chains that sample it."""
