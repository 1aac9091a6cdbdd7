"""Monte Carlo sampling. It shares the potentials with the theory and nothing else.

Inside this package lengths are in units of the mean spacing, so the density is 1.
"""
