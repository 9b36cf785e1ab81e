"""Building blocks for fixed-shape JAX programs, and for their tables. There is no physics here."""
