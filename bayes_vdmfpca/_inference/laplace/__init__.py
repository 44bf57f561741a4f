"""The Gaussian approximation, which is a method of its own and also guides NUTS."""
