"""Where noise strikes, and which branches it can reach."""
