"""Solve a network of a few nodes exactly, by the star-mesh transformation.

Taking out the node k, whose conductances sum to d_k, adds g_ik·g_kj/d_k to the link between i and j. This is Gaussian
elimination without a subtraction, so it is accurate at any contrast (Grassmann, Taksar and Heyman, Oper. Res. 33, 1107,
1985).

The network of n nodes is a matrix: g_ij for i < j above the diagonal, and the conductances to the ground in column n.
"""

from cpct.numerics import Array
from cpct.numerics.compiled import kernel, unsigned


@kernel
def eliminate(matrix: Array, nodes: int) -> None:
    """Take out the nodes in their order, in place. The diagonal gets 1/d_k, or 0 for the last of a floating cluster."""
    for k in range(nodes):
        total = 0.0
        for j in range(k + 1, nodes + 1):
            total += matrix[k, unsigned(j)]
        inverse = 1 / total if total > 0 else 0.0
        matrix[k, k] = inverse
        for i in range(k + 1, nodes):
            share = matrix[k, unsigned(i)] * inverse
            if share > 0:
                for j in range(i + 1, nodes + 1):
                    matrix[unsigned(i), unsigned(j)] += share * matrix[k, unsigned(j)]


@kernel
def substitute(matrix: Array, nodes: int, values: Array) -> float:
    """Turn the sources in `values` into the potentials of an eliminated network, and return the dissipated power."""
    power = 0.0
    for k in range(nodes):
        potential = values[k] * matrix[k, k]
        power += values[k] * potential
        for j in range(k + 1, nodes):
            values[unsigned(j)] += matrix[k, unsigned(j)] * potential
    for k in range(nodes - 1, -1, -1):
        total = values[unsigned(k)]
        for j in range(k + 1, nodes):
            total += matrix[unsigned(k), unsigned(j)] * values[unsigned(j)]
        values[unsigned(k)] = total * matrix[unsigned(k), unsigned(k)]
    return power
