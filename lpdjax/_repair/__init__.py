"""Layer 2: the Gram matrix becomes positive definite."""
