"""Rows, gaps and weights become a Gram matrix and rho."""
