"""Clusters of real processes on loopback."""

import json
import signal
import socket
import sys
import time

import pytest

import jqram
from tests.cases import STRICT, output_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs Gloo and signals"),
]

JOIN = """
import json, signal, sys, jax, jqram
from jax.experimental import multihost_utils
from jqram.runtime import sampling
from jqram.studies import rounds

out, coordinator, hosts, host = sys.argv[1], sys.argv[3], int(sys.argv[5]), int(sys.argv[7])
jax.distributed.initialize(coordinator, hosts, host, cluster_detection_method="deactivate")
gathers, gather = [], multihost_utils.process_allgather
multihost_utils.process_allgather = lambda x: gathers.append(None) or gather(x)
"""
STUDY = """
sampling.ROUND, rounds._LANES_PER_ROW = 1 << 12, 1 << 10
qram = jqram.QRAM.random(6, 2)
found = [*jqram.sweep([3, 4], depolarizing=1e-3, shots=12 << 9, out=out)]
count = len(gathers)
found += jqram.sweep([3, 4], depolarizing=2e-3, rtol=0.01, out=out)
for shots in (3, 30_000):
    found.append(jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(2e-3), shots))
found = [x.to_dict() for x in found]
"""
SWEEP = "sweep", "--address-bits", 3, "--depolarizing", 1e-3, "--json", "--shots"


@pytest.fixture
def cluster(python):
    """Start the same arguments on some hosts, with the flags that join them."""

    def start(hosts, *arguments, **variables):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{free.getsockname()[1]}"
        flags = "--coordinator", address, "--hosts", hosts, "--host-id"
        variables["JAX_COORDINATOR_BIND_ADDRESS"] = address
        return [python(*arguments, *flags, host, **variables) for host in range(hosts)]

    return start


def endings(processes):
    """(exit code, errors). JAX itself would give up on a lost host only after 100 s or more."""
    errors = [process.communicate(timeout=90)[1] for process in processes]
    return [(process.returncode, text) for process, text in zip(processes, errors, strict=True)]


def wait_for_rows(out, rows, processes):
    deadline = time.monotonic() + 200
    while not (out.exists() and out.read_text().count("\n") > rows):
        assert [process.poll() for process in processes] == [None] * len(processes)
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_more_hosts_gather_less_often_and_write_the_same_file(cluster, tmp_path, monkeypatch):
    from jqram.runtime import sampling
    from jqram.studies import rounds

    monkeypatch.setattr(sampling, "ROUND", sampling.ROUND)
    monkeypatch.setattr(rounds, "_LANES_PER_ROW", rounds._LANES_PER_ROW)
    alone = {"sampling": sampling, "rounds": rounds, "jqram": jqram, "gathers": []}
    exec(STUDY, alone := alone | {"out": tmp_path / "1.csv"})
    rows = alone["out"].read_text().count(",0.001,")
    assert rows >= 24
    out, code = tmp_path / "3.csv", JOIN + STUDY + "print(json.dumps([count, found]))"
    for process in cluster(3, "-c", code, out, **STRICT):
        gathers, found = json.loads(output_of(process).splitlines()[-1])
        assert found == alone["found"]
        assert gathers == -(-rows // 3) + 3  # to check the input, to open the file, to end
    assert out.read_bytes() == alone["out"].read_bytes()


LATE = """
import time
jax.devices()
time.sleep(35 * host)
qram = jqram.QRAM.random(3)
print(jqram.fidelity(qram, jqram.State.uniform(qram), jqram.Noise(2e-3), 100).shots)
"""


def test_a_host_may_be_late_for_the_first_gather(cluster):
    for process in cluster(2, "-c", JOIN + LATE, "unused"):
        assert output_of(process).splitlines()[-1] == "100"


FULL_DISK = """
import resource, sys
from jqram.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (800, 800))
sys.exit(main())
"""


def test_a_full_disk_stops_every_host_with_the_cause(cluster, tmp_path):
    out = tmp_path / "results.csv"
    for code, errors in endings(cluster(2, "-c", FULL_DISK, *SWEEP, 1e9, "--out", out)):
        assert (code, "File too large; every finished row is safe" in errors) == (1, True), errors
    assert out.read_text().endswith(",end\n")
    assert jqram.report(out)[0].result.shots > 0


def test_sigterm_to_one_host_stops_the_command_which_resumes_to_clean_json(cluster, tmp_path):
    out = tmp_path / "results.csv"
    processes = cluster(2, "-m", "jqram", *SWEEP, 1e9, "--out", out)
    wait_for_rows(out, 2, processes)
    processes[1].send_signal(signal.SIGTERM)
    for code, errors in endings(processes):
        assert (code, "jqram: terminated" in errors) == (143, True), errors
    before, shots = out.read_bytes(), jqram.report(out)[0].result.shots + 1000
    first, second = map(output_of, cluster(2, "-m", "jqram", *SWEEP, shots, "--out", out))
    assert (json.loads(first)[0]["shots"], second) == (shots, "")
    assert out.read_bytes().startswith(before)


PREEMPTED = """
try:
    jqram.sweep(3, depolarizing=1e-3, shots=10**9, out=out)
finally:
    caught = int(open("/proc/self/status").read().split("SigCgt:")[1].split()[0], 16)
    if caught >> signal.SIGTERM - 1 & 1 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        print("JAX has it back", file=sys.stderr)
"""


def test_sigterm_stops_a_sweep_in_a_users_own_cluster(cluster, tmp_path):
    processes = cluster(2, "-c", JOIN + PREEMPTED, out := tmp_path / "results.csv")
    wait_for_rows(out, 1, processes)
    for process in processes:
        process.send_signal(signal.SIGTERM)
    for code, errors in endings(processes):
        assert (code, "JAX has it back" in errors) == (143, True), errors
    assert out.read_text().endswith(",end\n")
