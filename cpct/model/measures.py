"""The measures in which a loading can be stated, such as wt% or a number density."""

from typing import Literal, NamedTuple

Basis = Literal["weight", "volume", "phr", "density", "eta"]


class Measure(NamedTuple):
    """The measure in which an amount of filler is stated, such as per cent by weight.

    A field is None if the table of data that holds the amounts does not say.
    """

    basis: Basis | None = None
    per_cent: bool | None = None  # False for a fraction; only for a loading by weight or by volume

    @property
    def name(self) -> str | None:
        """The name of this measure of loading in `MEASURES`, such as "wt%"; None if it is not known in full."""
        return next((name for name, measure in MEASURES.items() if measure == self), None)

    @property
    def unit(self) -> str:
        """The unit that follows a loading in a sentence: "wt%", "vol%", "%" or "phr"; empty for a bare number."""
        return (self.name or "%") if self.per_cent or self.basis == "phr" else ""

    def share(self, loading: float) -> float:
        """Convert a loading in this measure to the filler's fraction of the whole weight or volume.

        phr are parts by weight to a hundred of the matrix. A loading that is neither phr nor per cent is returned as it
        is.
        """
        if self.basis == "phr":
            return loading / (100 + loading)
        return loading / 100 if self.per_cent else loading


MEASURES = {
    "wt%": Measure("weight", True),
    "vol%": Measure("volume", True),
    "weight_fraction": Measure("weight", False),
    "volume_fraction": Measure("volume", False),
    "phr": Measure("phr"),
    "density": Measure("density"),
    "eta": Measure("eta"),
}
# The keys of a config that give a loading, and the measure of each.
SWEPT_LOADINGS = {f"system.{name}": name for name in ("weight_fraction", "volume_fraction", "density", "eta")}


def measure_of_key(key: str) -> str | None:
    """The measure in which a config's key gives the system's loading or that of a species; None for any other key.

    The key may lack its "system.", as the columns of a summary do.
    """
    name = key.rpartition(".")[2]
    if key.startswith("species.") and name in ("weight_fraction", "volume_fraction"):
        return name
    return SWEPT_LOADINGS.get(key) or SWEPT_LOADINGS.get(f"system.{key}")
