"""The public verbs and their results. They check the input, and pick a method of the engine."""
