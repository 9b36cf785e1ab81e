"""Finding the monomial circuit within a compiled one. docs/methods.md explains the idea."""
