"""Prints the trial moves a second of HOOMD-blue for hard rods on one core. It runs in HOOMD's own Python.

The file named first holds the positions, the axes, the side of the box and the rods' length, at a thickness of 1.
"""

import sys
import time

import hoomd
import numpy as np

# Its steps are tuned to this acceptance, the lowest in use, since a rejected move takes the least time.
_ACCEPTANCE, _SWEEPS = 0.2, 40

start = np.load(sys.argv[1])
side, half, axes = float(start["side"]), float(start["length"]) / 2, start["axes"]
turns = np.column_stack([1 + axes[:, 2], -axes[:, 1], axes[:, 0], np.zeros(len(axes))])
snapshot = hoomd.Snapshot()
snapshot.configuration.box = [side, side, side, 0, 0, 0]
snapshot.particles.N, snapshot.particles.types = len(axes), ["rod"]
snapshot.particles.position[:] = start["positions"] - side / 2
snapshot.particles.orientation[:] = turns / np.linalg.norm(turns, axis=1, keepdims=True)

simulation = hoomd.Simulation(hoomd.device.CPU(), seed=1)
simulation.create_state_from_snapshot(snapshot)
mover = hoomd.hpmc.integrate.ConvexSpheropolyhedron(default_d=1.0, default_a=0.2)
mover.shape["rod"] = {"vertices": [(0, 0, -half), (0, 0, half)], "sweep_radius": 0.5}
simulation.operations.integrator = mover
tuner = hoomd.hpmc.tune.MoveSize.scale_solver(2, ["d", "a"], _ACCEPTANCE, max_translation_move=half)
simulation.operations.tuners.append(tuner)
simulation.run(_SWEEPS)
simulation.operations.tuners.remove(tuner)
assert mover.overlaps == 0

rates = []
for _ in range(5):
    began = time.perf_counter()
    simulation.run(_SWEEPS // 4)
    rates.append((sum(mover.translate_moves) + sum(mover.rotate_moves)) / (time.perf_counter() - began))
print(max(rates))
