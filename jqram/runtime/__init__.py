"""Devices, compiled programs, capacities, hosts and stopping rules. There is no physics here."""
