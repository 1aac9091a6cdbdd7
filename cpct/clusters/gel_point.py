"""The gel point: the first frame in which one cluster wraps in as many directions as the box has periodic axes."""

from typing import NamedTuple

import numpy as np

from cpct.model.findings import Columns


class GelPoint(NamedTuple):
    step: float | None  # None if the frames do not show it
    links: int | None
    remark: str

    @classmethod
    def of(cls, frames: Columns, periodic_axes: int) -> "GelPoint":
        """From the table of the frames."""
        is_gel, steps, links = frames["wrapping_dimension"] == periodic_axes, frames["step"], frames["links"]
        if not periodic_axes:
            return cls(None, None, "A box without periodic axes has no gel point; see spanning_probability.")
        if not is_gel.any():
            most = frames["wrapping_dimension"].max()
            remark = f"There is no gel point: no cluster wraps in more than {most} of the {periodic_axes} directions."
            return cls(None, None, remark)
        if is_gel[0]:
            return cls(
                None, None, "The first frame already wraps in every direction, so it shows no gel point."
            )
        first = int(np.argmax(is_gel))
        remark = (
            f"The gel point lies between the steps {steps[first - 1]:.12g} and {steps[first]:.12g}, which have "
            f"{links[first - 1]:,} and {links[first]:,} links. It varies from run to run, and with the size of the box."
        )
        if not is_gel[first:].all():
            remark = (
                f"gel_step is the first frame that wraps in every direction, but {np.count_nonzero(~is_gel[first:]):,} "
                f"of the {len(is_gel) - first - 1:,} later ones do not. It may be a fluctuation; see frames.csv."
            )
        return cls(steps[first].item(), int(links[first]), remark)
