"""Pair samples of the tree, read at other rates than those that they were drawn at."""
