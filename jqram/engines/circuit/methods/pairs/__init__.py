"""The method "pairs" for a design, which follows |i⟩⟨j| through the packed kernel."""
