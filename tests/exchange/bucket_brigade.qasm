// A bucket brigade of qubit routers, which looks up one bit.
OPENQASM 3.0;
include "stdgates.inc";

const int n = 2;
const int nodes = 2 ** n - 1;
const bit[4] memory = "1101";

qubit[n] address;
qubit bus;
qubit[nodes] router;
qubit[nodes] data;

// It sends the data of a node to the child at which its router points.
gate route r, d, left, right {
    negctrl @ swap r, d, left;
    cswap r, d, right;
}

gate fetch(for_left, for_right) r, d {
    negctrl @ p(pi * for_left) r, d;
    ctrl @ p(pi * for_right) r, d;
}

def route_layer(int layer, qubit[nodes] r, qubit[nodes] d) {
    for int v in [2 ** layer - 1 : 2 ** (layer + 1) - 2] {
        route r[v], d[v], d[2 * v + 1], d[2 * v + 2];
    }
}

def store_layer(int layer, qubit[nodes] r, qubit[nodes] d) {
    for int v in [2 ** layer - 1 : 2 ** (layer + 1) - 2] swap r[v], d[v];
}

let root = data[0];

h bus;
for int layer in [0 : n - 1] {
    cx address[n - 1 - layer], root;
    for int above in [0 : layer - 1] route_layer(above, router, data);
    store_layer(layer, router, data);
}
swap bus, root;
for int layer in [0 : n - 2] route_layer(layer, router, data);

for int leaf in [0 : 2 ** (n - 1) - 1] {
    const int first = 2 ** (n - 1) - 1;
    fetch(memory[2 * leaf], memory[2 * leaf + 1]) router[first + leaf], data[first + leaf];
}

for int layer in [n - 2 : -1 : 0] route_layer(layer, router, data);
swap bus, root;
for int layer in [n - 1 : -1 : 0] {
    store_layer(layer, router, data);
    for int above in [layer - 1 : -1 : 0] route_layer(above, router, data);
    cx address[n - 1 - layer], root;
}
h bus;
