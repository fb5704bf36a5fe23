"""Limits that a door may check before it loads JAX."""

# A fit holds a coefficient for each class, column and lambda, and couples every pair of classes.
MOST_CLASSES = 200
