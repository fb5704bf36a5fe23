"""Accuracy beside imputation: `make accuracy`."""
