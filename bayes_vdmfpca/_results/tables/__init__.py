"""The numbers behind figures and reports."""
