"""Fidelities and output states: trajectories, pairs, exact sums and their statistics."""
