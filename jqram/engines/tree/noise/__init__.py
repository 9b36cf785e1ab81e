"""The noise of one QRAM, multiplied out on the host."""
