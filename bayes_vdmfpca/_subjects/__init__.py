"""Subjects' curves given their readings: fitted ones, new ones and open stays."""
