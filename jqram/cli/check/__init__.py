"""`jqram check`: do this machine's device and JAX give the right numbers?"""
