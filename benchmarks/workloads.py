"""The benchmark workloads: random memory, equal amplitudes on random branches, "inner" sites."""

from typing import NamedTuple


class Workload(NamedTuple):
    """One row of the benchmark."""

    routers: str
    address_bits: int
    data_bits: int
    branches: int  # 0 for `State.uniform`
    depolarizing: float
    damping: float = 0.0
    sites: str = "inner"

    def inputs(self) -> tuple:
        """(qram, state, noise) for jqram."""
        import jqram  # not at the top: the peer's processes load this module too

        qram = jqram.QRAM.random(self.address_bits, self.data_bits, 0, self.routers)
        state = jqram.State.uniform(qram)
        if self.branches:
            state = jqram.State.random(qram, self.branches, seed=0, equal=True)
        return qram, state, jqram.Noise(self.depolarizing, self.damping, sites=self.sites)


WORKLOADS = {
    "A": Workload("qutrit", 3, 1, 8, 1e-3),
    "B": Workload("qutrit", 8, 1, 256, 1e-3),
    "C": Workload("qutrit", 10, 1, 1024, 1e-4),
    "D": Workload("qutrit", 10, 3, 1024, 1e-4, 1e-4),
    "E": Workload("qutrit", 15, 1, 1 << 15, 1e-5),
    "F": Workload("qutrit", 20, 3, 1024, 1e-5),
    "G": Workload("qutrit", 20, 1, 1 << 20, 1e-6),
    "H": Workload("qubit", 10, 1, 1024, 1e-4),
}
