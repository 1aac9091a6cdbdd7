"""`cpct sweep --target`: add points to a sweep over one key, until a quantity of the summary has a wanted value.

`request.py` reads what is asked for. `series.py` holds the points so far as plain numbers. From those, `widening.py`
proposes points until two lie on either side of the value, and `crossing.py` narrows that bracket and interpolates.
`search.py` runs the proposed points, and `answer.py` puts the outcome in words and numbers.

The search keeps no state: each proposal follows from the results so far. So a second run retraces the first through the
points that the folder holds, whatever the number of jobs, and goes on where that one stopped.
"""
