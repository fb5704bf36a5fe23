"""The host's inner loops: plain Python, which Numba compiles to machine code."""
