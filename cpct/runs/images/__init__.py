"""The runs that measure an image: one from a file, or those into which the frames of particles are painted.

`source.py` tells which it is. `stack.py` is the run of a file. `of_frames.py` and `of_a_fluid.py` hand the frames of a
trajectory or a simulation to `painted.py`, whose images `averaging.py` combines. Each image goes to `measuring.py`,
with the `conductivities.py` of its values, and `findings.py` makes a result of it, with the warnings of `doubts.py`.
"""
