"""Credible sets: which columns carry the signal, sampled from a sum of single effects."""
