"""What the user is told when placed particles find no room."""

from dataclasses import replace

from cpct.errors import InputError
from cpct.model.loading import measure_in_words
from cpct.sampling.fluid import Fluid
from cpct.sampling.placement.filling import Filling
from cpct.sampling.placement.fitting import MOST_TRIES


def loading_in_words(fluid: Fluid, density: float) -> str:
    """The share of the volume that the fluid's hard particles fill at this density, as text for a message."""
    share = fluid.mixture.solid_share(replace(fluid.state, density=density))
    measure = measure_in_words("volume_fraction", fluid.state.dimension)
    return f"{float(f'{100 * share:.3g}'):g}% {measure} (density {density:.3g})"


def no_room(fluid: Fluid, filling: Filling) -> InputError:
    """The error for a box in which a particle has found no place, before it had the fluid's density."""
    assert fluid.placement is not None
    if fluid.placement.grain_fraction and (fluid.is_ideal or not filling.particles):
        return InputError(
            f"A particle found no room between the grains in {MOST_TRIES:,} tries: the pores are too narrow for it. "
            "Lower mixing.fraction, or raise mixing.diameter.",
            key="mixing.fraction",
            related_keys=["mixing.diameter"],
        )
    may_settle = not (fluid.mixture.has_bodies or fluid.placement.diameter)
    other_way = ', or set mixing.kind = "equilibrium", in which the particles make room' if may_settle else ""
    return InputError(
        f"No more particles fit beyond {loading_in_words(fluid, filling.density)}, short of system.density = "
        f"{fluid.state.density:g}: the next found no place in {MOST_TRIES:,} tries. Lower the loading{other_way}.",
        key="system.density",
        related_keys=["mixing.kind"],
    )
