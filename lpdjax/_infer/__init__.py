"""Debiased coefficients and their standard errors, from the moments of data with gaps."""
