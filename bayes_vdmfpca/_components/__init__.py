"""From draws to eigenvalues, eigenfunctions and C(T), and whether they can be trusted."""
