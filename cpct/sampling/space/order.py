"""Warnings for a simulation of rods or platelets: that they order by themselves, or that their box is too small."""

import math

import numpy as np

from cpct.errors import Remark
from cpct.model.frame import DISC, SEGMENT
from cpct.observables.orientation.sums import OrientationSums
from cpct.sampling.fluid import Fluid
from cpct.sampling.width import fewest_for_shapes

_UNASKED = 0.1  # the nematic order beyond that of the field that counts as the particles' own
_BY_CHANCE = 4.0  # this over √N is the nematic order of N isotropic particles just before they order
_ORDERS_IN_A_PLANE = 2.5  # the crowding near which axes that lie in one plane choose a direction in it
_LAYERED = {2: 0.6, 3: 0.38}  # the share of the volume from which on a nematic may form layers or columns


def shape_warnings(fluid: Fluid, particles: int, sums: OrientationSums | None) -> list[Remark]:
    """The warnings for a run of particles with a shape: that they align by themselves, or that the box is too small.

    `particles` is the number in the box. `sums` are the orientations that the run measured, or None if it has no axes.
    """
    warnings = [] if fluid.is_placed or sums is None else _order_warnings(fluid, particles, sums)
    if particles < (needed := fewest_for_shapes(fluid)):
        warnings.append(
            Remark(
                "box-small-for-shapes",
                f"A box of {particles:,} particles is too small for the longest of them, so the result may be off by "
                f"more than its error. Raise simulation.particles to {math.ceil(needed):,} or more.",
            )
        )
    return warnings


def _order_warnings(fluid: Fluid, particles: int, sums: OrientationSums) -> list[Remark]:
    """The warnings that hard rods or platelets have more orientational order than the aligning field imposes.

    They also say if further order, within a plane or into layers or columns, may take longer than the run to form.
    """
    mixture = fluid.mixture
    dimension = fluid.state.dimension
    warnings = []
    forms, fields = np.array([(shape.form, shape.alignment) for shape in mixture.shapes]).T
    for group, (form, name) in enumerate({SEGMENT: "rods", DISC: "platelets"}.items()):
        shares = mixture.fractions * (forms == form)
        if not sums.particles[group]:
            continue
        field = float(np.average(fields, weights=shares))
        order = sums.orders[group]
        alignment = sums.alignment[group] / sums.particles[group]
        noise = _BY_CHANCE / math.sqrt(particles * shares.sum())
        if order - max(field, -field / (dimension - 1)) < max(_UNASKED, noise):
            continue
        if field > 0:
            warnings.append(
                Remark(
                    "order-beyond-field",
                    f"The {name} order by themselves beyond what the field does: their alignment is {alignment:.2f}, "
                    f"where shape.alignment is {field:.2g}. The result is that of the higher one.",
                )
            )
        else:
            warnings.append(
                Remark(
                    "nematic-order",
                    f"The {name} order by themselves, into a nematic: their alignment is {alignment:.2f}, and their "
                    f"nematic order {order:.2f}. The result is that of the ordered fluid. Its order settles slowly, so "
                    "the values themselves may be off by more than their errors, and near the transition it may split "
                    "into two phases.",
                )
            )
    if dimension == 3 and (fields < 0).any() and fluid.crowding > _ORDERS_IN_A_PLANE and not warnings:
        return [
            Remark(
                "may-order-in-plane",
                "So crowded, axes that lie near a plane may order by themselves within it, more slowly than this run "
                "would show. The result is that of the fluid without such order.",
            )
        ]
    if warnings and mixture.solid_share(fluid.state) > _LAYERED[dimension]:
        warnings.append(
            Remark(
                "may-form-layers",
                "So dense a nematic may form layers or columns, which takes longer than this run.",
            )
        )
    return warnings
