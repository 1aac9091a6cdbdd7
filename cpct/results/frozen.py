"""Dictionaries, lists and arrays that cannot be changed."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np


def frozen(value: Any) -> Any:
    """A read-only version of a value: its dictionaries, lists, tuples and arrays, at any depth, refuse changes.

    Tuples become lists. An array is not copied: a read-only view of it is returned.
    """
    if isinstance(value, Mapping):
        return _FrozenDict({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return _FrozenList(map(frozen, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def _refuse(*_: object, **__: object) -> NoReturn:
    """Raise `TypeError`. It takes the place of every method that would change a read-only dictionary or list."""
    raise TypeError("A cpct result is immutable. Change a copy.")


# Subclasses, not proxies, so that json.dumps and comparisons with literals work on a summary.
class _FrozenDict(dict[str, Any]):
    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return frozen, (dict(self),)


class _FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return frozen, (list(self),)
