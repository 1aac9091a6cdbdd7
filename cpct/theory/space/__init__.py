"""The theories of 2D and 3D, all of them approximations."""
