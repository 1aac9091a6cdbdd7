"""Fit the percolation law σ = σ₀·(φ − φ_c)^t to measured conductivities σ against the loading φ.

`estimate.fit_law` is the way in. The modules, in the order of its steps:

    levels      averages the repeats at each loading into one point, which is called a level
    bracket     bounds the threshold by the jump in σ alone, without a law
    plateau     decides at which level the insulating plateau ends and the law begins
    power_law   fits the law to the levels from there on, at every trial threshold
    intervals   turns the misfit at those thresholds into confidence intervals
    estimate    joins these steps, and refuses data that no such law describes

With rising loading a table shows up to three parts. On the *plateau* the sample insulates. In the *foot* it conducts a
little by tunneling, still below the threshold. On the *rise* it follows the law, and only the rise is fitted.
"""
