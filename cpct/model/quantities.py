"""The numbers of a summary: what each is called, and how the screen, the plots and `compare` treat it."""

import re
from typing import NamedTuple

from cpct.model.loading import (
    CRITICAL_LOADINGS,
    is_a_fraction,
    loading_in_words,
    measure_in_words,
    whose_loading,
)


class Quantity(NamedTuple):
    """The description of a number that a run reports: its name, label and unit, and how it is plotted and compared."""

    name: str  # its key in the summary, and its column in frames.csv and sweep.csv
    label: str  # on the screen
    # Follows the value on the screen and the label on an axis. It is empty for a pure number, and for one whose unit
    # depends on the config.
    unit: str = ""
    per_frame: bool = False  # each frame of a trajectory has a value of its own, in frames.csv and in a panel
    axis_label: str = ""  # in a plot, where it may hold matplotlib's mathematics; by default the label
    # It has no natural size, so plots give it a logarithmic axis, and `compare` a relative deviation.
    spans_decades: bool = False
    is_compared: bool = True  # by `cpct compare`
    is_an_error_bound: bool = False  # so that two digits of it are enough
    is_optional: bool = False  # many runs have no value of it, so the screen then leaves it out
    # A run that has this quantity is made for it, and not for the mean cluster size. simulation.precision applies to
    # it, a sweep shows it first, and doubts about the clusters are only notes.
    leads: bool = False
    # Its unit in a run whose config has units, such as "S/m", or a pattern for `UnitSystem.filled` such as "{length}".
    lab_unit: str = ""
    # Where people use another unit than the files do: that unit, and the factor to it, such as ("%", 100).
    shown_in: tuple[str, float] | None = None

    @property
    def on_an_axis(self) -> str:
        """The text along an axis that shows this quantity, with its unit."""
        return labelled(self.axis_label or self.label, self.unit)


def labelled(text: str, unit: str) -> str:
    """The text along an axis, with its unit in brackets if it has one."""
    return f"{text} ({unit})" if unit else text


# Those of the clusters, the theories, the thresholds and the images. The observables declare their own.
_COMMON = (
    Quantity("mean_cluster_size", "mean cluster size S", axis_label="mean cluster size $S$"),
    Quantity("gel_step", "gel step", is_compared=False, is_optional=True),
    Quantity("gel_links", "gel links", is_compared=False, is_optional=True),
    Quantity("bond_probability", "bond probability"),
    Quantity("pressure", "pressure (over kT)", axis_label="pressure"),
    Quantity("decay_length", "decay length"),
    Quantity("spanning_probability", "spanning probability"),
    Quantity("d_c", "critical range d_c", axis_label="$d_c$"),
    Quantity("density_c", "critical density_c", axis_label=r"critical density $\rho_c$"),
    Quantity("temperature_c", "critical temperature_c", axis_label="percolation temperature $kT_c$"),
    Quantity("reduced_b2", "reduced B2", axis_label="$B_2$ over that of the core", is_compared=False),
    Quantity(
        "stickiness", "stickiness tau", axis_label=r"stickiness $\tau$", is_compared=False, is_optional=True
    ),
    Quantity("eta_c", "critical eta_c", axis_label=r"$\eta_c$"),
    Quantity("d", "range d", axis_label="d", is_compared=False),
    Quantity("density", "density", axis_label=r"density $\rho$", is_compared=False),
    Quantity("shell_c", "critical shell_c", axis_label="critical shell", is_compared=False),
    Quantity(
        "scale_c",
        "critical scale_c of all ranges",
        axis_label="critical scale of the ranges",
        is_compared=False,
    ),
    Quantity(
        "percolation_strength", "percolation strength", axis_label=r"strength $P_\infty$", is_compared=False
    ),
    Quantity(
        "mean_size_without_largest", "mean size without largest", axis_label="mean size", is_compared=False
    ),
    Quantity("mean_thickness", "mean thickness"),
    *(
        Quantity(f"{name}_{axis}", f"{name.replace('_', ' ')} {axis}")
        for name in ("bottleneck", "gap", "tortuosity_factor")
        for axis in "xyz"
    ),
)
# The `lab_unit` of each entry of a summary and each column of a table that has one, and that no observable declares.
_LAB_UNITS = {
    name: unit
    for unit, names in {
        "{length}": "d d_c estimated_d_c shell shell_c ranges jumps decay_length correlation_length core_diameter "
        "r x y z x1 x2 distance gyration_radius "
        "voxel diameter mean_thickness covariance_length bottleneck_x bottleneck_y bottleneck_z gap_x gap_y gap_z",
        "1/{length}": "nnd activity",
        "{per_volume}": "density density_c rho pressure",
        "{energy}": "V temperature temperature_c",
    }.items()
    for name in names.split()
}
_COMMON_BY_NAME = {quantity.name: quantity for quantity in _COMMON}


def common_quantity(name: str, dimension: int = 3) -> Quantity:
    """Look up the label of a reported number that no observable declares, and how it is plotted and compared.

    Such numbers are those of the clusters, the theories and the thresholds. An unknown one is labelled by its name.
    """
    if is_a_fraction(name):
        axis_label = f"{whose_loading(name)} (% {measure_in_words(name, dimension)})"
        label = loading_in_words(name, dimension)
        is_compared = name in CRITICAL_LOADINGS
        return Quantity(name, label, axis_label=axis_label, is_compared=is_compared, shown_in=("%", 100))
    if name.startswith("fraction:"):
        return Quantity(name, f"share of {name.partition(':')[2]} by number", is_compared=False)
    is_an_error_bound = name.endswith("error_estimate")
    by_its_name = Quantity(
        name, name.replace("_", " "), is_compared=False, is_an_error_bound=is_an_error_bound
    )
    return _COMMON_BY_NAME.get(name, by_its_name)._replace(
        lab_unit=_LAB_UNITS.get(re.sub(r"^nnd\d+$", "nnd", name), "")
    )
