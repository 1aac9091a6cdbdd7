"""Monte Carlo simulation, which makes `Frame`s and fits potentials. It shares only the model with the theory.

A chain (a Markov chain of configurations) holds its lengths in units of the mean spacing, so its density is 1. A sweep
is one trial move for each particle. A kind is one species or, in a distribution of sizes, one size.
"""
