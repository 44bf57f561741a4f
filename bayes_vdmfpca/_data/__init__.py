"""A cohort: `FunctionalData`, and `read_table`, which call the reader."""
