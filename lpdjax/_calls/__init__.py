"""The public functions. Each takes the input, runs, and gives the result."""
