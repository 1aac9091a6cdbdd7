"""Calibrate the branching estimate, and measure the theories of 2D and 3D, on simulated fluids.

    python -m scripts.branching

prints the constants of cpct/theory/space/branching.py and the figures of docs/accuracy.md. Fluids that
fluids.npz lacks are simulated first; all of them take a quarter of an hour.
"""

from scripts.branching import calibrate, fluids, measure

fluids.simulate_missing()
for dimension in (2, 3):
    samples = fluids.load(dimension)
    calibrate.report(samples)
    measure.report(samples)
