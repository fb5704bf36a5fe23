"""The solver that XLA compiles. The host falls back on it."""
