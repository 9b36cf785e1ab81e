"""The whole final states of a design, with their faults and their records."""
