"""Molecules from bonds, from image flags and from the order of their atoms, beside a count over all images."""

from pathlib import Path

import numpy as np
import pytest

import cpct
from cpct.clusters.forest import find_clusters, grow
from cpct.clusters.linking import link
from cpct.model.frame import Box, Frame
from cpct.model.links import LinkRule
from cpct.readers.remarks import Remarks
from cpct.readers.trajectories.molecules import Molecules
from cpct.readers.trajectories.snapshot import Groups, Snapshot
from tests.clusters import brute_force

SIDE = 10.0


@pytest.mark.parametrize("seed", range(60))
def test_random_bonds_against_brute_force(seed):
    """The bonds join nearest images, and some of their loops go around the box."""
    frame, d = brute_force.random_frame(seed)
    frame = Frame(frame.positions, frame.box.reduced())
    d, count = min(d / 2, 0.999 * frame.box.shortest_period), len(frame.positions)
    distances = np.linalg.norm(brute_force.all_pairs(frame)[1], axis=-1)
    nearest = distances.min(axis=0)
    is_bonded = np.triu((nearest < 3 * d) & (np.random.default_rng(seed).random((count, count)) < 0.3), 1)
    snapshot = Snapshot("", frame.positions, bonds=np.argwhere(is_bonded))
    whole = Molecules(Remarks()).joined(frame, snapshot, None)

    bonded = np.where(is_bonded | is_bonded.T, nearest * (1 + 1e-9), 0.0)
    molecules = brute_force.clusters(frame, bonded)
    expected = brute_force.clusters(frame, np.maximum(bonded, d))
    firsts = {min(places) for places, _ in molecules}
    network = link(whole, LinkRule(d), d)
    clusters = find_clusters(network)
    roots = {frozenset(network.cells.order[clusters.labels == root]): root for root in set(clusters.labels)}
    assert set(roots) == {frozenset(places) for places, _ in expected}
    for places, axes in expected:
        root = roots[frozenset(places)]
        assert (clusters.sizes[root], clusters.wraps[root]) == (len(firsts & set(places)), bool(axes))
    growth = grow(network, 2)
    assert (growth.members, growth.wrapped[0]) == (len(molecules), sum(bool(axes) for _, axes in molecules))


def star():
    """An arm of 7.2 along x, and then two short ones from the centre. It lies across a face of the box."""
    arms = [
        0.9 * np.outer(range(1, n + 1), way) for n, way in ((8, [1, 0, 0]), (2, [0, 1, 0]), (2, [0, 0, 1]))
    ]
    return np.vstack([np.zeros(3), *arms]) + np.array([6.0, 5, 5])


def chain():
    return np.array([[6 + 0.9 * i, 5 + 0.1 * (i % 2), 5 + 0.1 * (i % 3)] for i in range(9)])


def analyze(points, columns, molecules=1):
    flags, ids = np.floor(points / SIDE), np.arange(1, len(points) + 1)
    values = {"x y z": points % SIDE, "ix iy iz": flags, "ix  iy iz": 0 * flags, "xu yu zu": points}
    rows = np.column_stack([ids, molecules + 0 * ids, *(values[name] for name in columns)])
    head = (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS pp pp pp\n"
        + f"0 {SIDE}\n" * 3
    )
    np.savetxt("dump", rows[::-1], "%g", header=f"{head}ITEM: ATOMS id mol {' '.join(columns)}", comments="")
    result = cpct.analyze({"system": {"d": 1.0}, "trajectory": {"file": "dump", "unit": "molecule"}})
    return result, " ".join(result.summary["warnings"])


def is_whole(result, points):
    radius = np.sqrt(points.var(axis=0).sum())
    return result.tables["clusters"]["gyration_radius"][0] == pytest.approx(radius)


@pytest.mark.parametrize("columns", [["x y z", "ix iy iz"], ["xu yu zu"], ["x y z", "xu yu zu"]])
def test_a_branched_molecule_from_its_unwrapped_positions(columns):
    result, warnings = analyze(star(), columns)
    assert is_whole(result, star())
    assert "order" not in warnings


def test_the_order_of_the_atoms_is_checked():
    with pytest.raises(cpct.InputError, match=r"branch.*image flags"):
        analyze(star(), ["x y z"])
    for points, is_large in ((chain(), True), (chain()[3:7], False)):
        result, warnings = analyze(points, ["x y z"])
        assert is_whole(result, points)
        assert ("order of their atoms" in warnings) == is_large


def test_image_flags_that_were_all_set_to_0_do_not_tear_a_chain():
    result, warnings = analyze(chain(), ["x y z", "ix  iy iz"])
    assert is_whole(result, chain())
    assert "tear" in warnings


def test_the_two_ends_of_a_chain_stay_as_far_apart_as_their_flags_say():
    ends = np.array([[6.0, 5, 5], [12.2, 5.5, 4]])
    points = np.vstack([ends, [[1, 1, 1], [2, 9, 3]]])
    result, _ = analyze(points, ["x y z", "ix iy iz"], np.array([1, 1, 0, 0]))
    assert result.tables["clusters"]["gyration_radius"][0] ** 2 == pytest.approx(ends.var(axis=0).sum() / 3)


@pytest.mark.parametrize(
    ("numbers", "kind", "molecules", "is_said"),
    [
        ([7] * 6, "molecule ids", [0, 0, 1, 1, 2, 3], False),  # as programs write that know no molecules
        ([1, 1, 1, 1, 1, 2], "molecule ids", [0, 0, 1, 1, 2, 3], True),
        ([1, 1, 1, 1, 2, 2], "molecule ids", [0, 0, 1, 1, 2, 3], True),  # one for each species
        ([1, 1, 2, 2, 2, 3], "residues", [0, 0, 1, 1, 1, 2], False),  # a virtual site
        ([1, 2, 2, 3, 4, 4], "bodies", [0, 0, 0, 0, 1, 1], False),
    ],
)
def test_bonds_come_before_ids(numbers, kind, molecules, is_said):
    positions, remarks = 0.5 * np.arange(6.0)[:, None], Remarks()
    snapshot = Snapshot(
        "", positions, groups=Groups(np.array(numbers), kind), bonds=np.array([[0, 1], [2, 3]])
    )
    assert (
        list(Molecules(remarks).joined(Frame(positions, Box.cube(SIDE, 1)), snapshot, None).bodies)
        == molecules
    )
    assert bool(remarks.warnings) == is_said


def test_an_endless_chain_wraps_though_most_of_its_atoms_are_left_out():
    atoms = "".join(
        f"{i + 1} 1 {1 + (i > 0)} {i} {1 + 0.1 * (i % 2)} {1 + 0.1 * (i % 3)}\n" for i in range(10)
    )
    bonds = "".join(f"{i + 1} 1 {i + 1} {(i + 1) % 10 + 1}\n" for i in range(10))
    box = "".join(f"0 10 {axis}lo {axis}hi\n" for axis in "xyz")
    Path("data").write_text(
        f"\n11 atoms\n10 bonds\n{box}\nAtoms # bond\n\n{atoms}11 2 1 5 5 5\n\nBonds\n\n{bonds}"
    )
    summary = cpct.analyze(
        {"system": {"d": 1}, "trajectory": {"file": "data", "unit": "molecule", "types": 1}}
    ).summary
    assert (summary["percolation_strength"], summary["mean_cluster_size"], summary["d_c"]) == (0.5, 1, None)
    assert "by themselves" in " ".join(summary["warnings"])


def test_the_residues_of_a_protein_are_one_molecule():
    """Its backbone crosses a face of the box. The last residue is too far to be bonded."""
    places = [8.0, 9.4, 0.8, 2.1, 3.5, 4.9, 7.4, 7.4, 7.4]
    atoms = "".join(
        f"ATOM  {i + 1:5d}  {['N', 'CA', 'C'][i % 3]:<3} GLY A{i // 3 + 1:4d}    {x:8.3f}{i // 7:8.3f}{i // 8:8.3f}\n"
        for i, x in enumerate(places)
    )
    Path("pdb").write_text(f"CRYST1   10.000   10.000   10.000  90.00  90.00  90.00 P 1\n{atoms}END\n")
    assert (
        cpct.analyze({"system": {"d": 0.1}, "trajectory": {"file": "pdb", "unit": "molecule"}}).summary[
            "molecules"
        ]
        == 2
    )


def test_positions_that_spread_over_several_boxes_are_taken_as_unwrapped():
    points = np.vstack([star(), star() + np.array([30, 4, 4])])
    rows = "".join(f"C {x} {y} {z} {1 + index // 13}\n" for index, (x, y, z) in enumerate(points))
    Path("xyz").write_text(f'26\nLattice="10 10 10" Properties=species:S:1:pos:R:3:mol:I:1\n{rows}')
    assert is_whole(
        cpct.analyze({"system": {"d": 0.1}, "trajectory": {"file": "xyz", "unit": "molecule"}}), star()
    )
