"""A sparse-state circuit simulator, with the noisy query as one gate."""
