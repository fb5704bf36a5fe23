"""Layer 1: rows, gaps and weights become a Gram matrix and rho."""
