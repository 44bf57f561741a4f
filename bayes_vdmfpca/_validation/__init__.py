"""What fits again, or judges a fit: backtests and comparisons."""
