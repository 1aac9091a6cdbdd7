"""The search for a critical loading, which the theory and the simulation share.

The "ladder" is the rising sequence of densities at which the fluid is probed, and a "rung" is one of those densities
with what was measured there.
"""
