"""The schedule is the only source of timing: with idle steps put into it, all methods follow."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
import pytest

import jqram
from jqram.engines.tree.tables import timing
from jqram.model import schedule
from jqram.model.router_types import ROUTER_TYPES
from tests.cases import assert_agree_closely
from tests.literal import Literal, channel

# Runs of odd and even length, inside the address's way in, the bus's trip and the way out.
IDLE_AFTER = 0, 1, 2, 2, 4, 5, 5, 5, 7, 8, 10, 12, 12
ROUTERS = ["qutrit", "qubit"]


@cache
def stretched(n, k):
    steps = []
    for t, step in enumerate(schedule.of_paper(n, k).steps):
        steps += [step, *[schedule.Step()] * IDLE_AFTER.count(t)]
    return schedule.Schedule(n, steps[1:])


@pytest.fixture(autouse=True)
def _with_idle_steps(monkeypatch):
    monkeypatch.setattr(schedule, "of", lambda qram: stretched(qram.address_bits, qram.data_bits))


@pytest.mark.parametrize("routers", ROUTERS)
def test_pairs_and_trajectories_match_the_literal_density_matrix(routers):
    qram = jqram.QRAM([1, 0, 0, 0], 1, routers)
    state, literal = (
        jqram.State([0, 3], [1, 0], [1, 2j]),
        Literal(qram.memory, 1, routers, IDLE_AFTER),
    )
    rates = {"damping": {"router": 0.02, "data": 0.03}, "heating": {"router": 0, "data": 0.004}}

    def channels(_, qudit):
        return [
            channel(x, literal.levels(qudit), rate[qudit])
            for x, rate in rates.items()
            if rate[qudit]
        ]

    inputs, expected = (
        (qram, state, jqram.Noise(**rates)),
        1 - literal.mean_fidelity(state, "active", channels),
    )
    assert jqram.fidelity(*inputs, method="exact").infidelity == pytest.approx(expected, abs=1e-10)
    for method in "pairs", "pruned":
        result = jqram.fidelity(*inputs, method=method, rtol=0.005)
        assert_agree_closely(result.infidelity, expected, result.stderr)


@pytest.mark.parametrize("routers", ROUTERS)
def test_each_shot_matches_the_literal_state(routers):
    qram = jqram.QRAM.random(4, 2, routers=routers)
    state, literal = jqram.State.random(qram, 6), Literal(qram.memory, 2, routers, IDLE_AFTER)
    rates = {"depolarizing": 2e-3, "damping": 4e-3}
    shots = list(jqram.query(qram, state, jqram.Noise(**rates), 6))
    for shot in shots:
        struck = {
            (f.step, (f.layer, f.position), f.qudit, getattr(f, "channel", "depolarizing")): f
            for f in shot.faults
        }
        operators = defaultdict(list)
        for site in product(range(len(literal.times)), literal.nodes, ("router", "data"), rates):
            step, node, qudit, name = site
            if literal.is_noisy("active", literal.times[step], node[0]):
                matrix = literal.matrix_of(struck.pop(site, None), qudit, name, rates[name])
                operators[step].append((node, qudit, matrix))
        assert not struck
        assert literal.as_vector(shot) == pytest.approx(literal.run(state, operators), abs=1e-10)
    assert sum(len(shot.faults) for shot in shots) > 6
    mean = jqram.fidelity(qram, state, jqram.Noise(**rates), 6, method="pruned").fidelity
    assert mean == pytest.approx(np.mean([shot.fidelity for shot in shots]), abs=1e-6)


def test_pairs_that_start_with_the_top_layers_get_the_same_shots(monkeypatch):
    results = []
    for narrow in 10**9, 0:
        qram = jqram.QRAM.random(7, routers="qubit")  # a new one, which gets new tables
        monkeypatch.setattr("jqram.engines.tree.tables.sizing._NARROW", narrow)
        results.append(jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(3e-3), 1000))
    assert results[0] == results[1]
    assert (results[0].method, results[0].fidelity > 3 * results[0].stderr) == ("pairs", True)


def test_the_tables_that_only_affect_speed_move_with_the_gates():
    """A wrong guess of a detour, or a loose range of junctions, would change no result."""
    usual, slow = (
        timing.tables(x(6, 2), ROUTER_TYPES["qutrit"]) for x in (schedule.of_paper, stretched)
    )
    t = np.arange(usual.last_step + 1)
    moved = t + np.searchsorted(IDLE_AFTER, t)
    for name in "routed", "carried", "still_to_pass":
        np.testing.assert_array_equal(getattr(slow, name)[moved], getattr(usual, name)[t])
    assert usual.last_step_within[:6].tolist() == [3 * layer for layer in range(6)]
    assert slow.last_step_within[:6].tolist() == (moved[1:19:3] - 1).tolist()
    routing_layers = [len(step.routing) for step in stretched(6, 2).steps]
    assert np.diff(slow.routed)[: len(routing_layers), 0].tolist() == routing_layers
