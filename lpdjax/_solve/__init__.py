"""Layer 3: a Gram matrix, rho and a penalty become a path."""
