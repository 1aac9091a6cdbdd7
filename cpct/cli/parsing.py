"""Turn the texts of the options of `cpct analyze` into the values of config keys."""

import math
import os
import re
from typing import Any

from cpct.cli.numbers import quantities, quantity
from cpct.errors import InputError

# What the words of --periodic mean. p, pp and ff are those of LAMMPS.
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "p", "pp"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "ff", "none"), False)
_ANY_COORDINATION = 1000  # the upper end of a --coordination that has none, such as 5:


def coordination_in(text: str | None) -> list[int] | None:
    """Parse --coordination, such as 4, 5:6 or 5:, into the lowest and the highest number; None if it is not given."""
    if text is None:
        return None
    if not (ends := re.fullmatch(r"(\d{1,9})|(\d{0,9})[:,-](\d{0,9})", re.sub(r"[\s\[\]]", "", text))):
        raise InputError(
            f"--coordination {text} cannot be used. Write a number, or the two ends: 5:6.",
            key="links.coordination",
        )
    return [int(ends[1] or ends[2] or 0), int(ends[1] or ends[3] or _ANY_COORDINATION)]


def bond_columns_in(text: str | None) -> list[str | int] | None:
    """Parse --bond-columns into a list of names and numbers of columns; None if it names none."""
    names = [] if text is None else text.replace(",", " ").split()
    return [int(name) if name.isdecimal() else name for name in names] or None


def words_in(texts: list[str] | None) -> list[str] | None:
    """Split an option's values into words at spaces, commas, semicolons, brackets and quotes; None for no values."""
    return re.findall(r"""[^\s,;\[\]"]+""", " ".join(texts)) if texts else None


def numbers_in(text: str | None, key: str, example: str) -> list[float | str] | None:
    """Parse an option's list of numbers, such as 10,10,12 or 10x10x12 nm; None if the option is not given.

    `key`, such as "trajectory.scale", and `example` go into the `InputError` for a text that is not such a list.
    """
    try:
        return None if text is None else quantities(text)
    except ValueError:
        option = f"--{key.partition('.')[2]}"
        raise InputError(
            f"{option} {text} cannot be used. Write something like {example}.", key=key
        ) from None


def box_in(text: str | None) -> list[float | str] | str | None:
    """Parse --box into its numbers or, if it names an existing table, return that path; None if it is not given."""
    if text and os.path.isfile(text) and not re.fullmatch(r"[\d.,]+", text):
        return text
    return numbers_in(
        text, "trajectory.box", "10,10,12 for the side lengths, or the path of a table that exists"
    )


def columns_in(text: str | None) -> list[str] | dict[str, str | int] | None:
    """Parse --columns into the names of all columns or, for pairs such as x=x_um, the column of each role.

    A role's column is a name or a number. Returns None if the option is not given.
    """
    if text is None or "=" not in text:
        return None if text is None else [name.strip() for name in text.split(",")]
    roles = [entry.partition("=") for entry in text.split(",")]
    return {role.strip(): int(name) if name.strip().isdecimal() else name.strip() for role, _, name in roles}


def bounds_in(texts: list[str] | None) -> dict[str, list[float]] | None:
    """Parse the --where options, such as mass=0.2:0.9, into the lower and upper bound of each column.

    A bound that is left out is infinite. Returns None if the option is not given.
    """
    by_column = {}
    for text in texts or ():
        try:
            name, bounds = text.rsplit("=", 1)
            low, high = re.split("[:,]", bounds.strip("[] "))
            by_column[name.strip()] = [float(low or -math.inf), float(high or math.inf)]
        except ValueError:
            raise InputError(
                f"--where {text} cannot be used. Write a column and its range: mass=0.2:0.9.",
                key="trajectory.where",
            ) from None
    return by_column or None


def flags_in(text: str | None) -> list[bool] | None:
    """Parse --periodic into a flag for all axes or one for each; None if it is not given.

    It takes words such as yes,yes,no, and letters or digits run together, such as ppf or 110.
    """
    if text is None:
        return None
    words = words_in([text.lower()]) or [""]
    words = list(words[0]) if re.fullmatch("[tpf]{3}|[01]{2,3}", words[0]) else words
    if not set(words) <= set(_FLAGS):
        raise InputError(
            f"--periodic {text} cannot be used. Write yes or no, for all axes or for each: yes,yes,no.",
            key="trajectory.periodic",
        )
    return [_FLAGS[word] for word in words]


def whole_numbers_in(text: str | None, key: str, example: str) -> list[float | str] | None:
    """Parse a list as `numbers_in` does, with those that are whole as integers."""
    numbers = numbers_in(text, key, example)
    return numbers and [_whole_if_it_is(number) for number in numbers]


def level_in(text: str | None) -> float | str | None:
    """Parse a grey level, or a channel: a number, which stays whole if it is, or a word such as otsu."""
    return None if text is None else _whole_if_it_is(quantity(text))


def _whole_if_it_is(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def crop_in(text: str | None) -> list[list[int]] | None:
    """Parse --crop, such as 0:200,0:200,50: for x, y and z, into the two ends of each; None if it is not given."""
    if text is None:
        return None
    ranges = [
        re.fullmatch(r"(-?\d{1,9})?:(-?\d{1,9})?", part) for part in re.sub(r"[\s\[\]]", "", text).split(",")
    ]
    if not all(ranges):
        raise InputError(
            f"--crop {text} cannot be used. Write the ends in voxels for x, y and z: 0:200,0:200,50:150.",
            key="image.crop",
        )
    return [[int(ends[1] or 0), *([int(ends[2])] if ends[2] else [])] for ends in ranges if ends]


def conductivities_in(text: str | None) -> dict[str, float | str | None] | None:
    """Parse --conductivities, such as 0=0.2,1=400, into that of each value; None if it is not given."""
    if text is None:
        return None
    entries = [re.fullmatch(r"([^=:]+)[=:]([^=:]+)", part) for part in re.split("[,;]", text.strip("{} "))]
    found = {entry[1].strip(" \"'"): quantity(entry[2].strip(" \"'")) for entry in entries if entry}
    if len(found) < len(entries):
        raise InputError(
            f"--conductivities {text} cannot be used. Write each value of the image once, with its own: 0=0.2,1=400.",
            key="conduction.conductivities",
        )
    return found
