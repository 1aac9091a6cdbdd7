"""Critical ranges and loadings in 2D and 3D, from boxes of several sizes."""
