"""The search for a critical loading along a ladder of densities, which the theory and the simulation share."""
