"""Samples that are placed, not equilibrated: each is made afresh, by adding its particles one by one.

That is how ideal particles lie in equilibrium too. Hard ones are added where they fit, in flocs or between grains. All
lengths here are in the user's unit.
"""
