"""The gel point: the first frame in which one cluster wraps in as many directions as the box has periodic axes."""

from typing import NamedTuple

import numpy as np

from cpct.errors import Remark
from cpct.model.findings import Columns


class GelPoint(NamedTuple):
    """The gel point of a trajectory: the first frame in which one cluster wraps around the box in every direction.

    It holds that frame's time step and its number of links, with a note for the user.
    """

    step: float | None  # None if the frames do not show it
    links: int | None
    remark: Remark

    @classmethod
    def of(cls, frames: Columns, periodic_axes: int) -> "GelPoint":
        """Find the gel point in the table of frames.csv, for a box with this number of periodic axes.

        If the frames show none, the step and the links are None, and the remark says why.
        """
        is_gel = frames["wrapping_dimension"] == periodic_axes
        steps = frames["step"]
        links = frames["links"]
        if not periodic_axes:
            remark = Remark(
                "gel-needs-periodic-box",
                "A box without periodic axes has no gel point; see spanning_probability.",
            )
            return cls(None, None, remark)
        if not is_gel.any():
            most = frames["wrapping_dimension"].max()
            remark = Remark(
                "gel-point-not-reached",
                f"There is no gel point: no cluster wraps in more than {most} of the {periodic_axes} directions.",
            )
            return cls(None, None, remark)
        if is_gel[0]:
            remark = Remark(
                "gel-in-first-frame",
                "The first frame already wraps in every direction, so it shows no gel point.",
            )
            return cls(None, None, remark)
        first = int(np.argmax(is_gel))
        remark = Remark(
            "gel-point-between-frames",
            f"The gel point lies between the steps {steps[first - 1]:.12g} and {steps[first]:.12g}, which have "
            f"{links[first - 1]:,} and {links[first]:,} links. It varies from run to run, and with the size of "
            "the box.",
        )
        if not is_gel[first:].all():
            remark = Remark(
                "gel-point-fluctuates",
                f"gel_step is the first frame that wraps in every direction, but {np.count_nonzero(~is_gel[first:]):,} "
                f"of the {len(is_gel) - first - 1:,} later ones do not. It may be a fluctuation; see frames.csv.",
            )
        return cls(steps[first].item(), int(links[first]), remark)
