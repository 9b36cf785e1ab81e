"""Cost against n, for the three methods and the peer."""

from pathlib import Path

from benchmarks import jobs, peer
from benchmarks.timing import CORES, Plan, processes
from benchmarks.workloads import Workload

_RATE = 1e-5
_SIZES = {"full": range(4, 20, 3), "pruned": range(4, 20, 3), "pairs": (*range(4, 29, 3), 30)}
_PEER_SIZES = range(4, 20, 3)


def cost(plan: Plan, out: Path = Path("docs/cost.png")) -> None:
    """The time of one shot against n, as a figure."""
    from matplotlib.figure import Figure

    import jqram

    def workload(n: int, branches: int = 0) -> Workload:
        return Workload("qutrit", n, 1, branches, _RATE)

    timings = {}
    if peer.IS_INSTALLED:
        runs = {n: workload(n, 1 << n) for n in _PEER_SIZES}
        timings["qram-simulator"] = {
            n: [peer.measure(w, plan.seconds / 2, seed)[0] for seed in range(3)]
            for n, w in runs.items()
        }
    with processes() as pool:
        for method, sizes in _SIZES.items():
            timings[method] = {
                n: [
                    pool.submit(jobs.warm, workload(n), method, plan.seconds / 2, s).result()
                    for s in range(3)
                ]
                for n in sizes
            }

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    ax = figure.subplots()
    for label, by_size in timings.items():
        spans = [sorted(1 / timing.rate for timing in runs) for runs in by_size.values()]
        errors = [[mid - low for low, mid, _ in spans], [high - mid for _, mid, high in spans]]
        jqram.plot.series(list(by_size), [mid for _, mid, _ in spans], errors, ax, label=label)
    title = f"2ⁿ branches, depolarizing {_RATE:g}, {CORES} cores (median and range of 3 runs)"
    ax.set(xlabel="address bits $n$", ylabel="seconds a shot", yscale="log")
    ax.set_title(title, fontsize="medium")
    out.parent.mkdir(exist_ok=True)
    figure.savefig(out, dpi=130)
    print(f"\nwrote {out}")
