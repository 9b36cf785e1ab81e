"""Error filtration: the sampled protocol, its exact sums, and the paper's formulas."""
