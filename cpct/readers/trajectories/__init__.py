"""Trajectories: from the bytes of a file to a source of `Frame`s."""
