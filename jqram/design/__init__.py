"""Designing hardware: gradients in the noise rates, budgets and fits."""
