"""Fidelities, whole states, means and filtration. They are the same for every engine."""
