"""The saved format, and migrations from its earlier versions."""
