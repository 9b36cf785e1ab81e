"""The simulator of whole states behind `Circuit.run`."""
