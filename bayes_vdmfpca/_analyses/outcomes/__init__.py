"""Relating uncertain scores and curves to columns about the subjects, on plain arrays."""
