"""The chains of 1D: on a ring, and between walls."""
