"""Fitting: from a table of measured conductivities to the percolation threshold and the exponent.

A fit takes three steps, and needs no config:

    tables/   reads a file, a sweep or a mapping of columns into `Measurements`: conductivities against the loading
    law/      fits σ = σ₀·(φ − φ_c)^t to those that lie above the insulating plateau, and gives the intervals
    run.py    calls the two in turn, and puts the `Result` together

With a config as its model, `model/` takes the place of the last two, and calibrates that config on the measurements.

`api.py` is the way in, both for Python and for the command `cpct fit`. The other modules serve those steps:

    measurements.py   the `Measurements`, which are all that passes from `tables/` to `law/`
    repeats.py        whether several series in a table can be repeats of one
    aspect_ratio.py   the aspect ratio of rods or platelets that have the fitted threshold
    remarks.py        the notes and the warnings on the fit
"""
