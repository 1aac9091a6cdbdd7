"""The pair fluid that has a given g(r), by inverse Monte Carlo (Lyubartsev and Laaksonen).

At a given density g fixes the pair potential (Henderson's theorem), and that fixes the clusters.

    target      the potential's splines, and the sums over pairs that the table gives for them
    start       a first potential, from the inverted integral equation
    moments     those sums in a simulation, and how they answer to the potential
    posterior   the potentials that the table allows
    fit         the rounds of simulating and correcting
    runs        S or the threshold of the fitted fluid, with what the table leaves undetermined
"""
