"""How good predictions are: the measures, their intervals and their curves."""
