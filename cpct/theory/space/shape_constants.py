"""The fitted constants of the estimate in `shapes.py`, as `python -m scripts.shapes` prints them."""

from typing import NamedTuple


class Calibration(NamedTuple):
    """The fitted constants of the threshold estimate for rods and platelets, with its errors and range of validity."""

    loops: dict[str, float]  # the coefficients c of the loop terms in `loops.py`
    hard: dict[str, float]  # the coefficients h of the terms for hard cores, and p as "fading"
    # For each of `Fluid.doubts`, the error of ln(λ·ρ) that a unit of it causes. They are measured on systems that are
    # left out of the fit, and add in quadrature.
    errors: dict[str, float]
    limits: dict[str, float]  # the largest of each of `Fluid.extremes` among the fitted systems


CALIBRATION = {
    2: Calibration(
        loops={
            "1": 2.947,
            "gap": 0.014,
            "rare": 0.588,
            "lopsided": 1.043,
            "unlike size": 0.281,
            "far apart": 0.142,
            "ln bulk": 1.072,
            "√bulk": -1.87,
            "√gap": 0.187,
            "unlike direction": -0.531,
            "preference": 0.217,
            "returning": 0.697,
        },
        hard={
            "1": 2.404,
            "√bulk": -1.145,
            "unlike size": -0.626,
            "crowding": 0.094,
            "wedges": -1.509,
            "aligned wedges": -0.09,
            "fading": 0.454,
        },
        errors={
            "any": 0.0036,
            "unlike size": 0.0152,
            "unlike bulk": 0.0719,
            "anisotropy": 0.0079,
            "cores": 0.0159,
            "wedges": 0.0,
        },
        limits={
            "size ratio": 4.12,
            "rarity": 384.0,
            "hard rarity": 5.49,
            "crowding": 3.3,
            "flatness": 0.0,
            "wedges": 1.17,
            "self-alignment": 0.216,
        },
    ),
    3: Calibration(
        loops={
            "1": 1.751,
            "gap": 0.18,
            "rare": 0.868,
            "lopsided": 1.669,
            "unlike size": 0.296,
            "far apart": 0.209,
            "ln t": 0.723,
            "√t": -0.119,
            "t": -3.563,
            "√bulk": 0.586,
            "unlike bulk": -0.199,
            "turning": -0.329,
        },
        hard={
            "1": -0.204,
            "√bulk": 0.85,
            "unlike size": 0.855,
            "crowding": 0.186,
            "wedges": -1.492,
            "aligned wedges": -0.51,
            "fading": 0.344,
        },
        errors={
            "any": 0.0056,
            "unlike size": 0.0292,
            "unlike bulk": 0.0298,
            "anisotropy": 0.0107,
            "cores": 0.0082,
            "wedges": 0.0193,
        },
        limits={
            "size ratio": 2.07,
            "rarity": 1160.0,
            "hard rarity": 14.2,
            "crowding": 5.65,
            "flatness": 0.71,
            "wedges": 0.798,
            "self-alignment": 0.257,
        },
    ),
}
