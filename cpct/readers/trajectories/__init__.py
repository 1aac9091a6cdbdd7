"""Trajectories: from the bytes of a file to a stream of `Frame`s."""
