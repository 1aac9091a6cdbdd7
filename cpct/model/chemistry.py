"""Links that are chemical facts: the section [links], and the parts that atoms play in them."""

from typing import Annotated

from cpct.errors import InputError
from cpct.model.dimensions import ANGLE
from cpct.model.schema import Count, Index, Positive, Section

# The bits of an atom's role. A SITE is one of the units that form clusters, or stands for its molecule in them.
# A HEAVY atom is one on which a hydrogen can sit, and a VIA atom one that can bridge two centres.
SITE, DONOR, ACCEPTOR, HYDROGEN, HEAVY, VIA = (1 << bit for bit in range(6))

Atoms = tuple[str | int, ...]  # elements, names or types


class Rule(Section, frozen=True, kw_only=True, tag_field="kind"):
    """The base of the kinds of [links]: a rule that says which particles are linked.

    Under any rule, a link may have to hold in `lasting` successive frames, and a particle may need a `coordination`
    between two ends to count as a unit.
    """

    lasting: Count | None = None
    coordination: tuple[Index, ...] | None = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def selecting_key(self) -> str | None:
        """The first key that keeps only some of the links or units that the rule has found; None if none does."""
        if (self.lasting or 1) > 1:
            return "links.lasting"
        return "links.coordination" if self.coordination and not isinstance(self, Bridge) else None

    def __post_init__(self) -> None:
        for key in self.__struct_fields__:
            if getattr(self, key) == ():
                raise InputError(f"links.{key} is an empty list. Give it an entry.", key=f"links.{key}")
        if (ends := self.coordination) and (len(ends) > 2 or ends[0] > ends[-1]):
            raise InputError(
                f"links.coordination = {list(ends)} cannot be used. Give the lowest and the highest, such as [5, 6].",
                key="links.coordination",
            )


class Distance(Rule, frozen=True, tag="distance"):
    """The rule that links two particles if they are closer than d."""


class HydrogenBond(Rule, frozen=True, tag="hydrogen-bond"):
    """The rule that links a donor and an acceptor closer than d, by a hydrogen bond.

    The angle hydrogen-donor-acceptor must be below `angle` degrees.
    """

    angle: Annotated[Positive, ANGLE] = 30.0
    donors: Atoms | None = None
    acceptors: Atoms | None = None
    hydrogens: Atoms | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.angle > 180:
            raise InputError(
                f"links.angle = {self.angle:g} cannot be used: it is in degrees, up to 180.",
                key="links.angle",
            )


class Bridge(Rule, frozen=True, kw_only=True, tag="bridge"):
    """The rule that links two central atoms if they share bridging atoms, as two silicons share an oxygen.

    At least `shared` atoms of the types `via` must lie closer than d to both. The `coordination` of a centre is its
    number of those atoms.
    """

    centers: Atoms
    via: Atoms
    shared: Count = 1


class Bonds(Rule, frozen=True, tag="bonds"):
    """The rule that takes the links from a list of bonds: that of the frames or their topology, or else of a file."""

    file: tuple[str, ...] | None = None
    columns: tuple[str | Count, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.columns and not (self.file and len(self.columns) == 2):
            raise InputError(
                "links.columns names the two columns of links.file that hold the atoms' ids. Give that file and two "
                'names or numbers, such as ["c_b[1]", "c_b[2]"].',
                key="links.columns",
                related_keys=["links.file"],
            )


Chemistry = HydrogenBond | Bridge | Bonds
AnyLinks = Distance | Chemistry
