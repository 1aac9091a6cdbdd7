"""Networks of springs, and their elastic constants. A network knows its links' vectors, but no box and no particles.

Under the strain ε, a link r from the node i to j, with the unit vector n, has δ = ε·r + uⱼ − uᵢ and the energy

    ½k·(δ·n)² + ½k_s·|δ − (δ·n)n − ½(ωᵢ + ωⱼ) × r|² + ½k_r·|ωⱼ − ωᵢ|²

of stretching, sliding and rolling. Its least sum over the shifts u and the turns ω of the nodes is ½V·ε:C:ε. Here one
node, linked to its own images, makes a square lattice, which resists no shear along its axes:

>>> import numpy as np
>>> from cpct.elastic import Springs, moduli_of
>>> node = np.zeros(2, int)
>>> moduli = moduli_of(Springs(node, node, vectors=np.eye(2), is_held=np.array([False])), volume=1.0)
>>> moduli.constants.round(6).tolist(), moduli.is_rigid
([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 0.0]], False)

`springs` defines the network and drops what dangles, and `linkage` gives the forces in it. `relaxation` balances those
and bounds the error, and `moduli` turns the outcome into C. `preconditioners`, `elimination` and `cholesky` are
their linear algebra.
"""

from cpct.elastic.moduli import Moduli, moduli_of
from cpct.elastic.springs import Springs

__all__ = ["Moduli", "Springs", "moduli_of"]
