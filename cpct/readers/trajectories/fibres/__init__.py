"""From the rows of a snapshot to fibres: lines of straight pieces, each of which is one particle.

`centrelines.py` finds the pieces and their order, whether the rows are points, pieces or bonded beads. `bodies.py`
makes the `Frame` of them, and `reader.py` leads from one to the other. `doubts.py` finds fibres that seem misread, and
`lookalikes.py` warns of fibres that were not read as such.
"""
