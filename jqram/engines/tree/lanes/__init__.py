"""One noisy query on a few paths."""
