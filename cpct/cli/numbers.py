"""The values of options that are numbers, with a unit or without, as a config holds them."""

import re

from cpct.model.units import split_quantity

_BETWEEN_ITEMS = re.compile(r"""[\s,;\[\]"]+|(?<![Pp])[x×](?=\s*[-+.\d])""")


def quantity(text: str | None) -> float | str | None:
    """An option's value as a number if it is a bare one. Any other text, such as "3.5 Å", is left to the config."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def quantities(text: str) -> list[float | str]:
    """Split a list such as 10,10,12 or 10x10x12 nm into values. A single unit at its end is that of all.

    Raises ValueError for any other text.
    """
    items: list[tuple[float, str]] = []
    for word in filter(None, _BETWEEN_ITEMS.split(text)):
        if isinstance(number := quantity(word), float):
            items.append((number, ""))
        elif with_its_unit := split_quantity(word):
            items.append(with_its_unit)
        elif items and not items[-1][1] and word.isalpha():
            items[-1] = (items[-1][0], word)
        else:
            raise ValueError(word)
    if items and not any(unit for _, unit in items[:-1]):
        items = [(number, items[-1][1]) for number, _ in items]
    return [f"{number!r} {unit}" if unit else number for number, unit in items]
