"""On the host, once a call: from a model to the tables that the kernels read."""
