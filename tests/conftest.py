import gc
import os
import subprocess
import sys
from importlib.metadata import version

import pytest
from hypothesis import HealthCheck, settings

from jqram.cli.main import main
from tests.cases import ROOT

os.environ["MPLBACKEND"] = "Agg"
os.environ["QDK_PYTHON_TELEMETRY"] = "none"  # Qualtran imports qdk
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test processes fill the cores already
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or dozens of child processes would each compile
# Half of a test run is compilation. These private flags shorten it for the small programs of the
# tests themselves, on the one line of JAX that jqram gives options to. jqram's own programs set
# their own level of optimisation, and test_devices.py checks them with no flags.
if version("jaxlib").startswith("0.10."):
    flags = (
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_backend_optimization_level=0",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_parallel_codegen_split_count=1",
    )
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Tracing makes much garbage, and each collection would go through Qiskit, Cirq and QuTiP."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory, worker_id):
    """All processes of one test run share their compiled programs."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "programs"
    os.environ.setdefault("JQRAM_CACHE_DIR", str(folder))


@pytest.fixture(scope="session")
def child_environment(shared_programs):
    return os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(ROOT)}


@pytest.fixture
def python(child_environment):
    """Start a Python process with some arguments. It is killed when the test ends."""
    started = []

    def start(*arguments, **variables):
        command = [sys.executable, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=child_environment | variables, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return (exit code, output, errors)."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
