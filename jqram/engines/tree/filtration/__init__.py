"""Error filtration of the tree."""
