"""Monte Carlo: it makes `Frame`s and fits potentials. With the theory it shares the model and nothing else.

A chain holds its lengths in units of the mean spacing, so its density is 1.
"""
