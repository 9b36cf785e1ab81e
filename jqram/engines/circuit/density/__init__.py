"""The density matrix of a small circuit, in double precision on the host."""
