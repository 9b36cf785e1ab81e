"""How the infidelity of a design depends on its rates, from one run of pairs."""
