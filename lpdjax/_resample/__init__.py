"""Folds and replicates, as weight vectors over the fit."""
