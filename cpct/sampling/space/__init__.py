"""The chains of 2D and 3D, and what tells the state of their fluid."""
