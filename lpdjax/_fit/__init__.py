"""Moments, repair, fill and solver composed, with the scaling undone."""
