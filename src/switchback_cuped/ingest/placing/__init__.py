"""Place the sums in an experiment: find its periods and its arms, and gather the cells."""
