"""Where an infidelity comes from, and which rates would change it: gradients, budgets and fits."""
