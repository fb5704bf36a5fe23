"""Measurements of speed and accuracy, and the reproduction of the paper."""
