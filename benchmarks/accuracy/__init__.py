"""Prediction and estimation beside imputation: `make accuracy`."""
