"""One run for each point of a grid of parameters.

All state is in the output folder, and every write to it is atomic. So a sweep can be killed and
started again, and any number of processes can work on it at once.
"""
