"""Error filtration of a design, by pairs or by whole trajectories."""
