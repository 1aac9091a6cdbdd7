"""The physics of a tabulated g(r), apart from any file format.

The modules average blocks, find bins and jumps, smooth coarse data, convert h(r), G(r) and S(k) to g, and check that
the result can be the g of a fluid. They say "hard core" for the range of small r in which g is 0 because the particles
cannot overlap.
"""
