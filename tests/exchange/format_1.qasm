OPENQASM 3.0;
include "stdgates.inc";
// jqram {"format": 1, "names": {"jqram_qubits_2": "my flag"}}
// jqram {"format": 1, "ticks": true}
gate jqram_unitary_0 jqram_q0 { rz(-1.5707963267948968) jqram_q0; ry(0.0) jqram_q0; rz(-1.5707963267948968) jqram_q0; gphase(1.5707963267948966); }
// jqram {"format": 1, "gate": "jqram_noise_1", "gate_error": 0.25}
gate jqram_noise_1 jqram_q0, jqram_q1 { }
// jqram {"format": 1, "gate": "jqram_noise_2", "name": "damping", "kraus": [[[[1.0, 0.0], [0.0, 0.0]], [[0.0, 0.0], [0.9354143466934853, 0.0]]], [[[0.0, 0.0], [0.3535533905932738, 0.0]], [[0.0, 0.0], [0.0, 0.0]]]]}
gate jqram_noise_2 jqram_q0 { }
// jqram {"format": 1, "gate": "jqram_postselect_4", "postselect": 0}
gate jqram_postselect_4 jqram_q0 { }
qubit[1] address;
qubit[1] bus;
qubit[1] jqram_qubits_2;
negctrl(1) @ jqram_unitary_0 bus[0], address[0];
jqram_noise_1 address[0], bus[0];
barrier address, bus, jqram_qubits_2;
jqram_noise_2 bus[0];
cx address[0], bus[0];
jqram_noise_1 bus[0], address[0];
jqram_postselect_4 jqram_qubits_2[0];
barrier address, bus, jqram_qubits_2;
jqram_noise_2 bus[0];
