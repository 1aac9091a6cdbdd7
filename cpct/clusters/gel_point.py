"""The gel point: the first frame in which one cluster wraps around all periodic axes, or spans a box without any."""

from typing import NamedTuple

import numpy as np

from cpct.errors import Remark
from cpct.model.findings import Columns
from cpct.model.frame import Box


class GelPoint(NamedTuple):
    """The gel point of a trajectory: the first frame in which one cluster crosses the box in every direction.

    It holds that frame's time step and its number of links, with a note for the user.
    """

    step: float | None  # None if the frames do not show it
    links: int | None
    remark: Remark

    @classmethod
    def of(cls, frames: Columns, box: Box) -> "GelPoint":
        """Find the gel point in the table of frames.csv, for frames in a box like this one.

        If the frames show none, the step and the links are None, and the remark says why.
        """
        is_open = not any(box.periodic)
        crosses = "spans the box" if is_open else "wraps"
        directions = box.dimension if is_open else sum(box.periodic)
        crossed = frames["spanning_dimension" if is_open else "wrapping_dimension"]
        is_gel = crossed == directions
        steps = frames["step"]
        links = frames["links"]
        if not is_gel.any():
            remark = Remark(
                "gel-point-not-reached",
                f"There is no gel point: no cluster {crosses} in more than {crossed.max():.0f} of the {directions} "
                "directions.",
            )
            return cls(None, None, remark)
        if is_gel[0]:
            remark = Remark(
                "gel-in-first-frame",
                f"The first frame already {crosses} in every direction, so it shows no gel point.",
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
                f"gel_step is the first frame that {crosses} in every direction, but "
                f"{np.count_nonzero(~is_gel[first:]):,} of the {len(is_gel) - first - 1:,} later ones do not. It may "
                "be a fluctuation; see frames.csv.",
            )
        return cls(steps[first].item(), int(links[first]), remark)
