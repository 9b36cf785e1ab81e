"""A circuit simulator for sparse and dense states, with the noisy query as one gate."""
