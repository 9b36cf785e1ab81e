"""The fidelity of a QRAM that is given as a circuit."""
