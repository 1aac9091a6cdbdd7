"""The theories of 1D, which are exact for forces between nearest neighbours."""
