"""The pair fluid that has a given g(r), by inverse Monte Carlo (Lyubartsev and Laaksonen).

At a given density g fixes the pair potential (Henderson's theorem), and that fixes the clusters. "The table" is the
input g(r). The potential is a sum of splines with the coefficients u, and the pair sums φ are the sums of each spline
over all pairs, per particle.

    target      the potential's splines, and the pair sums that the table gives for them
    start       a first potential, from the inverted integral equation
    chains      the fluid of a potential, and the start of its Markov chains
    pairs       the histogram of the distances in a sample
    moments     the pair sums in a simulation, and how they respond to the potential
    posterior   the potentials that the table allows
    rounds      the rounds of simulating and correcting
    runs        S or the threshold of the fitted fluid
    correction  their correction for the misfit that remains, and what the table leaves undetermined
    propagation what the uncertainty of the potential adds to the errors of all other results
"""
