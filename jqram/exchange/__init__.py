"""Circuits from and for other toolkits."""
