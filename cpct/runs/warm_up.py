"""Compile the kernels that measure a network, in a process of its own.

numba compiles one kernel at a time. While the first run is busy with those that read and link, this puts the
later ones into the cache. The run never waits for it: what it does not find there, it compiles.
"""

import numpy as np

from cpct.clusters.cells import Cells, empty_links
from cpct.clusters.forest import find_clusters, grow
from cpct.clusters.histograms import Bins, count_pairs
from cpct.clusters.network import Network
from cpct.clusters.observable import Sample
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from cpct.observables.scattering.sums import Scattering


def main() -> None:
    """Measure a network of one particle, which compiles the kernels for clusters, histograms and S(q) into the cache.

    The cells are made by hand, so that the kernels that sort and link particles are not compiled here too.
    """
    frame = Frame(np.zeros((1, 3)), Box.cube(2.0, 3))
    first = np.zeros(1, np.int32)
    cells = Cells(frame.positions, first, first, first, (1, 1, 1), np.eye(3), (True, True, True), first, 1.0)
    network = Network(frame, slice(None), cells, None, 1.0, lambda: iter([empty_links(0)]), lambda *_: first)
    grow(network, 1)
    sample = Sample(frame, LinkRule(1.0), network, find_clusters(network))
    count_pairs(frame, Bins.between(np.array([0.0, 1.0])), known=network)
    Scattering(1.0).suited_to([frame]).count(sample)


if __name__ == "__main__":
    main()
