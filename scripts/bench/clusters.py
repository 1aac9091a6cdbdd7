"""The clusters of a million points, neighbour search included, beside freud.

freud uses its default search, a tree of boxes: its cell list is far slower on so many points.
"""

import freud
import numpy as np

from cpct.clusters.forest import find_clusters
from cpct.clusters.linking import link
from cpct.machine.cpus import available_cpus
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from scripts.bench.timing import best_times, report

BOX, D = 100.0, 0.83125  # eta = 0.30


def main() -> None:
    # On a lattice that single precision holds exactly, so that both see the same distances.
    points = np.random.default_rng(0).integers(0, 100 * 1024, (10**6, 3)) / 1024
    centred = (points - BOX / 2).astype(np.float32)

    def own() -> np.ndarray:
        network = link(Frame(points, Box.cube(BOX, 3)), LinkRule(D), D)
        labels = np.empty(len(points), np.int32)
        labels[network.cells.order] = find_clusters(network).labels
        return labels

    def peer() -> np.ndarray:
        return (
            freud.cluster.Cluster()
            .compute((freud.box.Box.cube(BOX), centred), neighbors={"r_max": D})
            .cluster_idx
        )

    freud.parallel.set_num_threads(available_cpus())
    ours, theirs = own(), peer()
    counts = [len(np.unique(labels)) for labels in (ours, theirs, ours.astype(np.int64) << 32 | theirs)]
    same = "the same partition" if len(set(counts)) == 1 else f"DIFFERENT partitions {counts}"
    fast, slow = best_times(own, peer, repeats=3)
    detail = f"{slow:.2f} s on {available_cpus()} threads and {fast:.2f} s on one; {same}"
    report("freud over cpct", slow / fast, detail, least=20)
