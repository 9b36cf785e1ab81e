"""The engine for any circuit: the packed kernel, the sparse kernel, and their methods."""
