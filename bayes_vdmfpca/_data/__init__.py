"""Reading, validating and cleaning tables."""
