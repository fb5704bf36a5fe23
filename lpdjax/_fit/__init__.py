"""Layer 4: moments, repair and solver composed, with the scaling undone."""
