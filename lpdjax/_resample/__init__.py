"""Layer 5: folds and replicates, as weight vectors over the fit."""
