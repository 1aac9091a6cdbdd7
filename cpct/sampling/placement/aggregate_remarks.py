"""What the user has to know of the aggregates of a run: where they miss their law, or do not fit their thickness."""

import math

import numpy as np

from cpct.errors import Remark
from cpct.model.aggregates import Aggregates
from cpct.sampling.placement.growth import Law
from cpct.sampling.placement.laws import (
    ERRATIC,
    TRIAL_ATTEMPTS,
    finished,
    fixed_seed,
    law_of,
    may_miss,
    trial,
    typical_size,
)

_NOTABLE_SHARE = 0.05  # of all primaries; if more are in aggregates that miss the law, that is a warning
_UNEQUAL = 0.25  # an aggregate is no longer made of halves if its parts are below this share of it
# In units of the thickness: primaries of a file touch if their centres are at most `_TOUCHING` apart, and overlap
# deeply if their nearest neighbours are closer than `_SINTERED`, where each pair shares 3% of a sphere.
_TOUCHING = 1.1
_SINTERED = 0.85
_INSPECTED = 200  # so many of a file's aggregates are tested for that


def remarks_about(aggregates: Aggregates, dimension: int) -> tuple[list[Remark], list[Remark]]:
    """The warnings and the notes about aggregates that have passed `check`."""
    if aggregates.given:
        return _about_the_spacing(aggregates), []
    law = law_of(aggregates, dimension)
    warnings, notes = _about_the_small(aggregates, law)
    typical = typical_size(aggregates)
    part = trial(typical, law).added_part
    if typical > ERRATIC and part < _UNEQUAL * typical:
        notes.append(
            Remark(
                "aggregates-of-unequal-parts",
                f"Two halves do not fit together as closely as this fractal law asks, so an aggregate of {typical} "
                f"primaries grows by parts of about {part} or fewer. That gives it a dense centre and a round outline.",
            )
        )
    return warnings, notes


def _about_the_small(aggregates: Aggregates, law: Law) -> tuple[list[Remark], list[Remark]]:
    """A warning or a note, by how much of the material they hold, if the smallest aggregates miss the law."""
    sizes, shares = aggregates.size_classes()
    seed = fixed_seed()
    missing: list[int] = []  # indices of the sizes
    for index, size in enumerate(sizes.tolist()):
        met_in_a_row = index - 1 - max(missing, default=-1)
        if not may_miss(size, aggregates) or met_in_a_row >= TRIAL_ATTEMPTS:
            break
        if finished(size, aggregates, law, seed).miss:
            missing.append(index)
    if not missing:
        return [], []
    share = (shares * sizes)[missing].sum() / (shares @ sizes)
    largest = sizes[missing[-1]]
    which = f"Aggregates of {largest} primaries" if largest > 1 else "Single primaries"
    if len(missing) > 1:
        which = f"Aggregates of up to {largest} primaries"
    remark = Remark(
        "aggregates-miss-the-law",
        f"{which} cannot have the radius of gyration that shape.fractal_dimension and shape.prefactor ask for, and "
        f"get the nearest that can be grown. They hold {100 * share:.3g}% of all primaries.",
    )
    # One or two spheres have but one shape, so nothing is in doubt about them.
    return ([remark], []) if share > _NOTABLE_SHARE and largest > 2 else ([], [remark])


def _about_the_spacing(aggregates: Aggregates) -> list[Remark]:
    """Warn if the primaries of a file's aggregates, at the run's thickness, do not touch or overlap deeply."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    thickness = aggregates.thickness
    several = [centres for centres in aggregates.given if len(centres) > 1]
    if not several or not thickness > 0:
        return []
    trees = [KDTree(centres) for centres in several[:: math.ceil(len(several) / _INSPECTED)]]
    spacing = np.concatenate([tree.query(tree.data, 2)[0][:, 1] for tree in trees]).mean()
    facts = (
        f"Nearest neighbours there are on average {spacing:.4g} apart, and a primary is {thickness:.4g} thick"
    )
    remedy = "Check that the file has the unit of the config, and that its molecules are the aggregates."
    if spacing < _SINTERED * thickness:
        return [
            Remark(
                "primaries-overlap",
                f"The primaries in shape.file overlap deeply. {facts}. The loading counts them as whole spheres, so "
                f"it is more than the volume that they fill. {remedy}",
            )
        ]
    broken = 0
    for tree in trees:
        pairs = tree.query_pairs(_TOUCHING * thickness, output_type="ndarray")
        touches = coo_array((np.ones(len(pairs)), pairs.T), shape=(tree.n, tree.n))
        broken += connected_components(touches, directed=False)[0] > 1
    if not broken:
        return []
    return [
        Remark(
            "primaries-apart",
            f"In {100 * broken / len(trees):.3g}% of the aggregates in shape.file, some primaries do not touch the "
            f"rest. {facts}. Each aggregate still counts as connected. {remedy}",
        )
    ]
