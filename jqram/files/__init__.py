"""Reading users' memories and states, as people and their programs save them."""
