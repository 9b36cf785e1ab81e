"""Whole output states: the branches that faults changed, and the states that follow from them."""
