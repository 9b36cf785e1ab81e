"""jqram relies on nothing that another backend, or another release of JAX, may do otherwise."""

import pytest

from tests.cases import output_of

WIDE_SHIFTS = """
import tests.runtime.wrapping_shifts
import jax.numpy as jnp, jqram
from jqram.cli.check import circuits
print(int(jnp.uint32(1) << jnp.uint32(32)))
print(all(row.passed for row in circuits.design_against_exact("depolarizing")))
qram = jqram.QRAM(lambda address: address + 7, 32, address_bits=13)
print(jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(1e-4), 100).fidelity > 0.5)
"""
NO_PRIVATE_FUNCTION = """
import os, jax._src.xla_bridge
del jax._src.xla_bridge.backends_are_initialized
import jqram
from jqram.arguments import settings
with settings.usual_rules():
    pass
if os.fork() == 0:
    print(settings._is_forked, flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.slow
def test_a_shift_by_the_whole_width_may_give_anything(python, tmp_path):
    found = output_of(python("-c", WIDE_SHIFTS, JQRAM_CACHE_DIR=str(tmp_path)))
    assert found.split() == ["1", "True", "True"]


def test_a_private_function_of_jaxs_may_be_missing(python):
    assert output_of(python("-c", NO_PRIVATE_FUNCTION)).split() == ["True"]
