"""The simulation study behind ``bayes-vdmfpca study``."""
