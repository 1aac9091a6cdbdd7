"""Circuits of resistors, and the currents in them. A circuit knows no geometry.

A circuit is a number of nodes, and links between them. Each link has its two nodes, its own conductance, and its
winding: how often it crosses each of up to three cuts on the way from its first node to its second. A voltage is
applied across each cut, as if every crossing held a battery. So a current flows only around loops whose windings
do not cancel; such a loop is said to wrap.

To apply a voltage between two nodes, join them by a link of infinite conductance that crosses a cut. Here such a
battery drives a current through 2 Ω and 6 Ω in series:

>>> import math
>>> from cpct.circuit import Circuit, solve
>>> circuit = Circuit.of(first=[0, 1, 2], second=[1, 2, 0], conductance=[1 / 2, 1 / 6, math.inf], winding=[0, 0, 1])
>>> (flow,) = solve(circuit, voltages=[[4.0]])
>>> round(flow.conductance, 6)
0.125
>>> lower, upper = flow.conductance_bounds
>>> upper - lower < 1e-6 * upper
True
>>> flow.currents.round(6).tolist()
[0.5, 0.5, 0.5]

`links` defines the circuit, `tree` finds the links that can carry a current, and `flow` solves for their currents
and bounds the error. `details` resolves every single node and link. `kirchhoff` and `star_mesh` are their linear
algebra.
"""

from cpct.circuit.details import Details, details_of
from cpct.circuit.flow import Flow, solve
from cpct.circuit.links import Circuit
from cpct.circuit.tree import Backbone

__all__ = ["Backbone", "Circuit", "Details", "Flow", "details_of", "solve"]
