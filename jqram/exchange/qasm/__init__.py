"""OpenQASM 2 and 3: writing a circuit, and running a program to find the circuit that it means."""
