"""The percolation law, fitted to measured conductivities."""
