"""What is believed: splines, random walks, Cholesky fields and the stationary terms."""
