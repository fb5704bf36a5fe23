"""Intervals from filled rows, for every family. Their shapes depend on the data, so NumPy runs it.

Tables here have a row for each column of X, shape (p, n), which keeps a column contiguous.
"""
