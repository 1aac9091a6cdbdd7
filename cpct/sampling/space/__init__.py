"""The Markov chains of 2D and 3D, and the measurements that tell their fluid's pressure, order and phase."""
