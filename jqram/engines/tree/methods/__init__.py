"""The ways to a fidelity or a state: pairs, trajectories, whole states and the exact sum."""
