"""Pure JAX in 32 bits: everything whose work grows with shots, faults or branches."""
