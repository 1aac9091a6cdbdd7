"""The runs that measure an image: one from a file, or those into which the frames of particles are painted.

`source.py` tells which it is. `stack.py` is the run of a file. `of_frames.py` and `of_a_fluid.py` hand the frames of a
trajectory or a simulation to `painted.py`, which makes an image of each with `brush.py`. Each image goes to
`measuring.py`, with the `conductivities.py` of its values. `findings.py` makes a result of one or several, with the
means of `averaging.py` and the warnings of `doubts.py`.
"""
