"""Phrases, optional imports and safe writing. Nothing here imports JAX."""
