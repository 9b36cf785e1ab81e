"""Error filtration: the sampled protocol, and its exact sums."""
