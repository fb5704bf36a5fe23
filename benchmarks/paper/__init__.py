"""The LPD paper's simulation tables and timing, reproduced. docs/paper.md describes them.

published.csv holds the means and standard deviations that are printed in the tables of Park, Lee,
Yen, Long and Lim, "Linear Shrinkage Convexification of Penalized Linear Regression With Missing
Data".
"""
