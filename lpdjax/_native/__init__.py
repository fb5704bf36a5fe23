"""The host's inner solver: plain loops, which Numba compiles to machine code."""
