"""The Markov chains of 1D fluids: on a ring, and between walls."""
