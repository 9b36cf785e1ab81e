"""What simulates. `prepare` finds the engine for a task, and is all that a verb needs of them."""
