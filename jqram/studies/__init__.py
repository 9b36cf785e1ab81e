"""Long studies: sweeps over a grid, and the files that let them resume and merge."""
