"""The exact solution of a 1D fluid whose forces reach beyond the nearest neighbours, by a transfer operator.

With forces among k neighbours, the gaps are a Markov chain with a memory of k − 1 gaps. `memory.py` reduces that memory
to a few states, `operator.py` gets the pressure, the clusters and the curves from the matrices between those states,
and `solve.py` refines both until the result settles. `far_forces.py` tells what in a potential stands in the way.
"""
