"""A loss and a penalty become a path."""
