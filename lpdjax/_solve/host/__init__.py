"""The solver of an eager call on a CPU: a Python loop over native kernels."""
