"""The section [mechanics]: the springs that the links stand for."""

from typing import Annotated

from cpct.errors import InputError
from cpct.machine.limits import LARGEST_NUMBER, SMALLEST_NUMBER
from cpct.model.dimensions import SPRING, TORSION_SPRING
from cpct.model.schema import NonNegative, Place, Positive, Section


class Mechanics(Section, frozen=True, kw_only=True):
    """The section [mechanics]: how stiffly each link resists stretching, sliding and rolling."""

    stiffness: Annotated[Positive, SPRING] | None = None  # 1 by default, unless the config has units
    sliding: Annotated[NonNegative, SPRING] = 0.0
    rolling: Annotated[NonNegative, TORSION_SPRING] = 0.0

    def check(self, place: Place) -> None:
        for key in self.__struct_fields__:
            if (value := getattr(self, key)) and not SMALLEST_NUMBER < value < LARGEST_NUMBER:
                raise place.error(f"{place.key(key)} is past the limit of 1e±60. Choose another unit.", key)


def refusal_of_shapes() -> InputError:
    """Make, but do not raise, the error for particles that are not spheres, whether the config or a file says so."""
    return InputError(
        "[mechanics] is for spheres, whose springs join their centres, and these particles are rods, platelets, fibres "
        "or aggregates. Remove [mechanics], or analyse a trajectory in which they are beads, with trajectory.unit = "
        "'particle'.",
        key="mechanics",
        related_keys=["shape", "trajectory.unit"],
    )
