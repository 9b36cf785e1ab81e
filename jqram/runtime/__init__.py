"""Devices, batches, hosts, interrupts and error bars. There is no physics here."""
