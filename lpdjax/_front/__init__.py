"""Layer 6: the public calls, which check values, warn and name columns."""
