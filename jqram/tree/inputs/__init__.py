"""The memory and the input state: their tables, and how a program reads those."""
