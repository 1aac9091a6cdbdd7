"""Calibrate a config: fit the conductance of its contacts, and perhaps one more key, to measured conductivities.

`run.calibrate` is the way in. The modules, in the order of its steps:

    conversion   brings the table's loadings and conductivities to the config's keys and units
    points       parts the rows that conduct from those of the plateau, which are only an upper limit
    template     writes a loading and trial values into the user's config; it also makes calibrated.toml
    simulator    runs `simulate` on those configs, from the same seeds at every trial value
    cross        interpolates between the trial values that were simulated
    estimate     finds the best values and their intervals on that interpolation
    arm          adds trial values of one parameter where the estimate needs them
    search       finds the values roughly in small boxes, and then in boxes as large as each point needs
    fitted       turns the estimate into the entries of the summary
    verdict      says whether the model fits, and what the data leave open
    remarks      the notes on the config, on the boxes, and on what the calibration can predict

The two parameters are held as logarithms, in arrays of the shape (2,): that of the conductance, then that of the varied
key. A *curve* is the model's conductivity at the loadings of all points, for one pair of values.
"""
