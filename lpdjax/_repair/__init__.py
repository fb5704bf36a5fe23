"""The Gram matrix becomes positive definite."""
