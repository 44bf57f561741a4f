"""The likelihood and its gradient as one compiled function."""
