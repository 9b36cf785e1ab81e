"""What is simulated: the memory, the input state, the noise and the schedule."""
