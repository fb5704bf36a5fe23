"""One test for each column, from the values that were seen and from whether they were seen."""
