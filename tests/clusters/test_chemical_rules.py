"""Hydrogen bonds and bridges in random boxes, against all triples of atoms in all nearby images."""

import collections
import itertools
from dataclasses import replace

import numpy as np
import pytest

from cpct.clusters.chemistry.sites import sites_of
from cpct.clusters.forest import grow
from cpct.clusters.graph import graph_tables
from cpct.clusters.linking import link
from cpct.model.chemistry import ACCEPTOR, DONOR, HEAVY, HYDROGEN, SITE, VIA, Bridge, HydrogenBond
from cpct.model.links import LinkRule
from tests.clusters import brute_force


def random_atoms(seed, roles):
    frame, d = brute_force.random_frame(seed)
    count, box = len(frame.positions), frame.box.reduced()
    roles = np.random.default_rng(seed).choice(roles, count)
    return replace(frame, box=box, roles=roles, ids=np.arange(count)), min(
        1.3 * d, 0.999 * box.shortest_period
    )


def found(frame, rule):
    """Each link of the written network, as its two atoms and the vector that its lattice vector gives."""
    table = graph_tables(link(sites_of(frame, rule), rule), frame.box.vectors)["links"]
    boxes = np.column_stack([table[name] for name in ("na", "nb", "nc") if name in table])
    vectors = frame.positions[table["target"]] + boxes @ frame.box.vectors - frame.positions[table["source"]]
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), table["distance"])
    return list(zip(table["source"], table["target"], vectors, strict=True))


def counted(links):
    return collections.Counter((i, j, *np.round(vector, 6)) for i, j, vector in links)


@pytest.mark.parametrize("seed", range(60))
def test_hydrogen_bonds(seed):
    donor = DONOR | HEAVY | SITE
    frame, d = random_atoms(
        seed, [donor, donor | ACCEPTOR, ACCEPTOR | HEAVY | SITE, HEAVY, 0, *[HYDROGEN] * 4]
    )
    angle, apart = 20 + seed * 2.5, brute_force.all_pairs(frame)[1]
    lengths, expected = np.linalg.norm(apart, axis=-1), []
    for hydrogen in np.flatnonzero(frame.having(HYDROGEN)):
        to_heavy = np.where(frame.having(HEAVY), lengths[:, :, hydrogen], np.inf)
        image, owner = np.unravel_index(to_heavy.argmin(), to_heavy.shape)
        if to_heavy.min() >= d or not frame.having(DONOR)[owner]:
            continue
        arm = apart[image, owner, hydrogen] / to_heavy.min()
        for shift, acceptor in np.argwhere(
            (lengths[:, owner] < d) & (lengths[:, owner] > 0) & frame.having(ACCEPTOR)
        ):
            vector = apart[shift, owner, acceptor]
            if arm @ vector > np.cos(np.radians(angle)) * np.linalg.norm(vector):
                expected.append((owner, acceptor, vector))
    rule = LinkRule(d, chemistry=HydrogenBond(angle=angle))
    assert counted(found(frame, rule)) == counted(expected)
    if all(frame.box.periodic):
        shorter = [sum(np.linalg.norm(vector) < d * step / 5 for *_, vector in expected) for step in range(6)]
        assert grow(link(sites_of(frame, rule), rule), 5).links.tolist() == shorter


@pytest.mark.parametrize("seed", range(60))
def test_bridges(seed):
    frame, d = random_atoms(seed, [SITE, SITE, VIA, VIA, VIA, SITE | VIA, 0])
    shared, ends = 1 + seed % 2, (2, 5) if seed % 3 == 0 else None
    apart = brute_force.all_pairs(frame)[1]
    lengths = np.linalg.norm(apart, axis=-1)
    is_arm = (lengths < d) & (lengths > 0) & frame.having(SITE)[:, None] & frame.having(VIA)
    coordination = is_arm.sum(axis=(0, 2))
    is_unit = frame.having(SITE) & (
        True if ends is None else (ends[0] <= coordination) & (coordination <= ends[1])
    )
    both_ways = counted(
        (i, j, apart[s, i, via] - apart[t, j, via])
        for via in range(len(is_unit))
        for (s, i), (t, j) in itertools.permutations(np.argwhere(is_arm[:, :, via] & is_unit), 2)
    )
    rule = LinkRule(d, chemistry=Bridge(centers=("",), via=("",), shared=shared, coordination=ends))
    links = found(frame, rule)
    assert counted([*links, *((j, i, -vector) for i, j, vector in links)]) == {
        key: 1 for key, count in both_ways.items() if count >= shared
    }
    assert sites_of(frame, rule).ids.tolist() == np.flatnonzero(is_unit).tolist()
