"""OpenQASM is read as its specification says, or refused with a name and a line."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import jqram
from jqram import Noise, load_circuit
from jqram.circuits import operations
from jqram.exchange.qasm import library
from tests.exchange.unitaries import assert_same_but_for_a_phase, final_values, unitary_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VERSION_2 = 'OPENQASM 2.0; include "qelib1.inc"; '
VERSION_3 = 'OPENQASM 3.0; include "stdgates.inc"; '
BUCKET_BRIGADE = Path(__file__).with_name("bucket_brigade.qasm")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("qasm") / "program.qasm"

    def loaded(text, **registers):
        path.write_text(text, "utf-8")
        return load_circuit(path, **registers)

    return loaded


@pytest.mark.parametrize(
    ("program", "value"),
    [
        ("gate g(theta, phi) a { ry(theta) a; rz(phi) a; } g(pi, 0) q[0];", 1),
        ("x q[-2:-1];", 6),
        ("x q[2:-1:0];", 7),
        ("x q[0:2:2];", 5),
        ("x q[{2, 1}];", 6),
        ("x q[1:];", 6),
        ("x q[0]; cx q[0], q[1:2];", 7),
        ("h q[0]; ctrl @ U(2*pi,0,0) q[0],q[1]; h q[0];", 0),
        ("h q[0]; ctrl @ rx(2*pi) q[0],q[1]; h q[0];", 1),
        ("h q[0]; ctrl @ gphase(pi) q[0]; h q[0];", 1),
        ("gate g a { gphase(pi); } h q[0]; negctrl @ g q[0], q[1]; h q[0];", 1),
        ("for int i in [1:1] { rx(pi*(i/2)) q; }", 0),
        ("gate g(n) a { rx(2*pi*(n/2)) a; } g(1) q[0];", 1),
        ("const int n = 2; let high = q[n] ++ q[n - 1]; x high[0];", 4),
        ("x q[0]; for int i in [0:1] { cx q[i], q[i+1]; }", 7),
        ("for uint i in {0, 2} x q[i];", 5),
        ("for int i in [0:1000000000] { if (i == 2) break; x q[i]; }", 3),
        ("int n = 10**9; for int i in [0:20] { n = 0; for int j in [0:n] x q[0]; }", 1),
        ("for int i in [0:2] { if (i == 1) continue; x q[i]; }", 5),
        ("gate g(t) a { rx(t) a; } gate f(t) a, b { ctrl @ g(t) a, b; } "
         "x q[0]; f(π) q[0], q[1];", 3),
        ("gate g a { h a; s a; } g q[0]; inv @ g q[0];", 0),
        ("pow(0.5) @ x q[0]; sx q[0];", 1),
        ("gate g a, b { cx a, b; cx b, a; } x q[0]; pow(-2) @ g q[0], q[1];", 2),
        ("gate g a { h a; z a; h a; } pow(1.0 / 2) @ g q[1]; sx q[1];", 2),
        ("x q[0]; ctrl @ negctrl @ inv @ pow(3) @ x q[0], q[1], q[2];", 5),
        ("gate x a { U(0, 0, 0) a; } x q;", 0),
        ('bit[3] w = "110"; for int i in [0:2] if (bool(w[i])) x q[i];', 6),
        ("uint[3] w = 13; for int i in [0:2] if (w[i] == 1) x q[i];", 5),
        ("array[int[8], 2, 2] a = {{0, 1}, {2, 0}}; x q[a[1, 0]]; x q[sizeof(a, 1) - 1];", 6),
        ("def f(qubit[2] r, int k) { x r[k]; } f(q[1:2], 1);", 4),
        ("def f(int k) -> int { if (k < 2) return k; return f(k - 1); } x q[f(9)];", 2),
        ("def f(mutable array[int, #dim=1] a) { a[0] = 2; } array[int, 2] b = {0, 0}; "
         "f(b[1:1]); x q[b[1]];", 4),
        ("int k = 5; k -= 3; switch (k) { case 0, 1 { x q[0]; } default { x q[1]; } }", 2),
        ("const int k = 1; const int k = 1; x q[k];", 2),
        ("int k = 0; { int k = 1; k = 2; } x q[k];", 1),
        ("box { x q[0]; } barrier; nop q[1]; end; x q;", 1),
        ("/* x q; */ x q[1]; // x q;", 2),
    ],
)  # fmt: skip
def test_what_a_program_of_version_3_does(program, value, load):
    assert final_values(load(f"{VERSION_3}qubit[3] q;\n{program}")) == {"q": value}


@pytest.mark.parametrize(
    "claim",
    [
        "-7 / 2 == -3 && -7 % 2 == -1 && 7.0 / 2 == 3.5",
        "2 ** 3 ** 2 == 512 && -2 ** 2 == -4 && (6 ^ 3) == 5",
        "int(2.9) == 2 && int(-2.9) == -2 && uint[4](17) == 1 && int[4](9) == -7",
        'int[4]("1111") == -1 && uint[4]("1111") == 15 && bit[4](uint[4](3)) == "0011"',
        '("1001" << 1) == "0010" && rotl("1001", 1) == "0011" && rotr("1001", 1) == "1100"',
        '~"1001" == "0110" && popcount("1011") == 3 && ~uint[4](1) == 14',
        'bit[4](angle[4](pi / 2)) == "0100" && angle[4](-pi / 2) == angle[4](3 * pi / 2)',
        "angle[4](pi) + angle[4](3 * pi / 2) == angle[4](pi / 2) && angle[4](pi) / 2 == pi / 2",
        "float[32](0.1) != 0.1 && floor(2.5) == 2 && ceiling(2.5) == 3 && mod(7, 4) == 3",
        "real((1 + 2im) * 1im) == -2 && imag(sqrt(complex(-4))) == 2 && log(euler) == 1",
        "1us / 100ns > 9.99 && 2 * 3dt + 1dt == 7dt && tau == 2 * pi && arccos(1) == 0",
        "true || 1 / 0 == 1",
    ],
)
def test_classical_values(claim, load):
    assert final_values(load(f"{VERSION_3}qubit q; if ({claim}) x q;")) == {"q": 1}
    assert final_values(load(f"{VERSION_3}qubit q; if (!({claim})) x q;")) == {"q": 0}


@pytest.mark.parametrize(
    ("program", "value"),
    [
        ("gate cswap a, b, c { x c; } cswap q[0], q[1], q[2];", 4),
        ("gate p a { x a; } p q[1];", 2),
        ("gate cu(t) a, b { rx(t) b; } cu(pi) q[0], q[1];", 2),
        ("gate rxx(t) a, b { rx(t) a; } rxx(pi) q[0], q[1];", 1),
        ("gate flip a { x a; } gate x a { flip a; flip a; } x q[0]; flip q[1];", 2),
        ("rx(2 * pi * (1 / 2)) q[0]; rx(pi * 2^2 / 4) q[1]; rx(pi * ln(exp(1))) q[2];", 7),
        ("gate box(angle) in { rx(angle) in; } box(pi) q;", 7),
        ("creg c[2]; if (c == 0) x q[0]; if (c == 1) x q[1];", 1),
        ("opaque unused(a) b; opaque delay(t) a; delay(10) q[0];", 0),
        ("U(pi, 0, 0) q[0]; CX q[0], q[1];", 3),
    ],
)  # fmt: skip
def test_what_a_program_of_version_2_does(program, value, load):
    assert final_values(load(f"{VERSION_2}qreg q[3];\n{program}")) == {"q": value}


def call_of(name, gate):
    parameters = ", ".join(str(0.4 + index) for index in range(gate.parameters))
    operands = ", ".join(f"q[{index}]" for index in range(gate.qubits))
    return f"{name}({parameters}) {operands};".replace("()", "")


@pytest.mark.parametrize("name", sorted(set(library.INCLUDED["qelib1.inc"]) - {"u0"}))
def test_the_gates_of_qelib1_are_qiskits(name, load):
    program = f"{VERSION_2}qreg q[5]; {call_of(name, library.INCLUDED['qelib1.inc'][name])}"
    theirs = qasm2.loads(program, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert_same_but_for_a_phase(unitary_of(load(program)), Operator(theirs).data)


@pytest.mark.parametrize(
    ("gate", "meaning"),
    [
        ("x a;", "U(pi, 0, pi) a; gphase(-pi / 2);"),
        ("h a;", "U(pi / 2, 0, pi) a; gphase(-pi / 4);"),
        ("rx(0.7) a;", "U(0.7, -pi / 2, pi / 2) a; gphase(-0.35);"),
        ("rz(0.7) a;", "gphase(-0.35); U(0, 0, 0.7) a;"),
        ("u3(1, 2, 3) a;", "rz(3) a; ry(1) a; rz(2) a;"),
        ("u2(2, 3) a;", "rz(3) a; ry(pi / 2) a; rz(2) a;"),
        ("phase(0.7) a;", "ctrl @ gphase(0.7) a;"),
        ("tdg a;", "inv @ pow(0.25) @ z a;"),
    ],
)
def test_the_gates_of_stdgates_have_their_phases(gate, meaning, load):
    found, wanted = (
        unitary_of(load(f"{VERSION_3}gate g a {{ {body} }} qubit[2] q; ctrl @ g q[0], q[1];"))
        for body in (gate, meaning)
    )
    np.testing.assert_allclose(found, wanted, atol=1e-12)


@given(st.integers(0, 1 << 30), st.sampled_from([qasm2, qasm3]))
@settings(max_examples=40)
def test_what_qiskit_writes_has_qiskits_unitary(load, seed, version):
    theirs = random_circuit(4, 4, seed=seed)
    found = unitary_of(load(version.dumps(theirs)))
    assert_same_but_for_a_phase(found, Operator(theirs).data, atol=1e-7)


def test_registers_keep_their_names(load):
    program = "qubit bus; qubit[2] Address; qubit[3] θ; let ends = θ[{2, 0}]; U(pi, 0, 0) ends[0];"
    with pytest.warns(RuntimeWarning, match="no gate touches bus"):
        assert load(program).widths == {"bus": 1, "Address": 2, "θ": 3}
    assert final_values(load(program, both="ends")) == {"both": 1, "work": 0}
    assert load(f"{VERSION_2}qreg input[2];").widths == {"input": 2}
    assert final_values(load(f"{VERSION_3}x $2;", last=[2])) == {"last": 1, "work": 0}


@pytest.mark.parametrize(
    ("program", "records"),
    [
        ("bit[1] c; bit flag; c[0] = measure q[0]; flag = measure q[1];", {"c": 1, "flag": 1}),
        ("bit[3] c = measure q;", {"c": 3}),
        ("bit[3] c; measure q[2:-1:0] -> c;", {"c": 6}),
        ("bit[3] c; c[2] = measure q[0];", {"c[2]": 1}),
        ("measure q;", {"q": 3}),
        ("def m(qubit a) -> bit { bit b = measure a; return b; } bit c = m(q[1]);", {"c": 1}),
    ],
)
def test_where_measurements_are_recorded(program, records, load):
    run = load(f"{VERSION_3}qubit[3] q; x q[0:1]; {program}").run()
    assert {key: value.item() for key, value in run.measurements.items()} == records


def test_what_is_left_out_gets_a_warning(load):
    with pytest.warns(RuntimeWarning, match="computes 'parity'"):
        load("qubit[2] q; bit[2] c = measure q; bit parity = c[0] ^ c[1];")
    with pytest.warns(RuntimeWarning, match="pragma is meant for another tool"):
        load("qubit q;\npragma some.tool verbatim\nU(1, 2, 3) q;")


@pytest.mark.parametrize(
    "timed",
    ["delay[10ns] q;", "stretch a; delay[2 * a] q;", "box[1us] { x q; }", "x[40dt] q;",
     "duration d = durationof({ x $0; }); delay[d];"],
)  # fmt: skip
def test_noise_by_steps_warns_of_lost_time(timed, load):
    with pytest.warns(RuntimeWarning, match="how long the circuit waits"):
        load(f"{VERSION_3}qubit q; x q; {timed}").with_noise(Noise(damping=0.1))


def doubling(levels, calls=2):
    """Gates of which each calls the one before it."""
    gates = [f"gate g{level + 1} a {{ {f'g{level} a; ' * calls}}}" for level in range(levels)]
    return " ".join(["gate g0 a { U(pi, 0, 0) a; }", *gates, f"qreg r[1]; g{levels} r;"])


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("bit c = measure q[0]; rx(c) q[1];", "a parameter of rx depends on a measurement"),
        ("while (true) x q;", "while is not supported"),
        ("input float theta; rx(theta) q;", "unset input 'theta'"),
        ("extern f() -> int; x q[f()];", "'f' is an extern"),
        ("defcal x $0 { }", "defcal describes the pulses"),
        ("pragma some.tool noise bit_flip(0.1) q[0]", "acts on the qubits"),
        ("x q[3];", "index 3 is out of range"),
        ("x q[2:0];", "is empty"),
        ("x q[0.5];", "whole number"),
        ("cx q[0], q[0];", "one qubit twice"),
        ("cx q, q[0:1];", "cannot be paired up"),
        ("rx q[0];", r"rx takes 1 parameter\(s\), got 0"),
        ("ctrl @ x q[0];", r"needs 2 operand\(s\), got 1"),
        ("rx(1 / 0) q;", "by zero"),
        ("rx(1e999) q;", "finite"),
        ("const int n = 1; n = 2;", "'n' cannot be assigned"),
        ("const int k = 1; const int k = 2;", "'k' is declared twice"),
        ("def f(qubit a) { } f q[0];", "'f' is a subroutine"),
        ("qubit q;", "'q' is declared twice"),
        ("int k; x q[k];", "'k' before that is set"),
        ("bit[2] c = measure q;", "do not fit"),
        ("gate g a { g a; } g q;", "in the gate 'g': line 2: 'g' is not defined"),
        ("gate g a { x q; } g q;", "'q' is not defined"),
        ("x $0;", "both physical qubits and declared ones"),
        ('include "other.inc";', "'other.inc' is not beside the program"),
        ('include "program.qasm";', "includes itself"),
        ("x q[0] q[1];", "unexpected 'q'"),
        ("x q; /* open", "never closed"),
        ("break;", "outside loop"),
        ("for int i in [0:1000000000] x q;", r"limit of 2\*\*22"),
        ("for int i in [0:10**30] { }", r"limit of 2\*\*22"),
        ("const int n = 9999; for int i in [0:n] for int j in [0:n] x q[0];", r"limit of 2\*\*22"),
        ("int n = 9999; for int i in [0:n] for int j in [i:n] x q[0];", r"limit of 2\*\*22"),
        ("qubit[99999] r; for int i in [0:99] x r;", r"limit of 2\*\*22"),
        ("gate g a { x a; z a; } pow(1e12) @ g q;", r"limit of 2\*\*22"),
        (doubling(40), r"limit of 2\*\*22"),
        (doubling(300, calls=1), "nested too deeply"),
        ("qubit[1000*1000*1000] r;", "limit of 131072"),
        (" ".join(f"qubit[131072] r{i};" for i in range(300)), "limit of 131072"),
        ("array[int, 100000, 100000] a;", r"limit of 2\*\*22"),
        ("int k = 9 ** 9 ** 9;", "over 131072 bits"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_refused_has_its_cause_and_its_line(program, cause, load):
    with pytest.raises(ValueError, match=f"program.qasm: line 2: .*{cause}"):
        load(f"{VERSION_3}qubit[3] q;\n{program}")


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (VERSION_2 + doubling(40), r"limit of 2\*\*22"),
        (VERSION_2 + doubling(300, calls=1), "nested too deeply"),
        (VERSION_2 + "opaque magic a; qreg q[1]; magic q;", "'magic' is opaque"),
        ("qubit q; x q;", 'add include "stdgates.inc"'),
        ("def f() { f(); } f();", "nested too deeply"),
        ("int k = " + "(" * 5000 + "1" + ")" * 5000 + ";", "nested too deeply"),
    ],
    ids=lambda text: text[:40],
)
def test_other_refusals(program, cause, load):
    with pytest.raises(ValueError, match=cause):
        load(program)


@pytest.mark.parametrize("version", [VERSION_2, VERSION_3])
def test_deep_definitions_within_the_limit(version, load):
    assert final_values(load(version + doubling(190, calls=1))) == {"r": 1}


def test_a_file_beside_the_program_is_included(tmp_path):
    (tmp_path / "mine.inc").write_text("// mine\ngate flip a { U(pi, 0, 0) a; }\n")
    (tmp_path / "main.qasm").write_text('include "mine.inc"; qubit q; flip q;')
    assert final_values(load_circuit(tmp_path / "main.qasm")) == {"q": 1}


def test_a_programs_own_gate_is_one_gate_only_in_version_2(load):
    program = "gate both a, b { x a; cx a, b; } qreg q[2]; both q[0], q[1];"
    assert operations.count(load(VERSION_2 + program)._operations) == 1
    assert operations.count(load(VERSION_3 + program)._operations) == 2


def test_a_bucket_brigade_with_constants_loops_and_gates_of_its_own(cli):
    design = load_circuit(BUCKET_BRIGADE)
    look_up = np.eye(8)[[(address << 1) | (bus ^ word) for address, word in enumerate([1, 0, 1, 1])
                         for bus in (0, 1)]]  # fmt: skip
    assert_same_but_for_a_phase(unitary_of(design)[::64, ::64], look_up)
    code, output, _ = cli("fidelity", "--circuit", BUCKET_BRIGADE, "--gates", 1e-3, "--json")
    wanted = jqram.fidelity(design, jqram.State.uniform(design), Noise(gates=1e-3))
    assert (code, json.loads(output)) == (0, wanted.to_dict())
    assert wanted.method == "pairs"
    assert 0.01 < wanted.infidelity < 0.022  # 22 gates, of which not every error does harm
    code, _, errors = cli("fidelity", "--circuit", BUCKET_BRIGADE, "--routers", "qubit")
    assert code != 0
    assert "--routers" in errors
