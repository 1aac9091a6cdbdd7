"""Lists of files: patterns, and the order of numbered names."""

import glob
import os
import re
from collections.abc import Sequence


def in_natural_order(paths: Sequence[str]) -> list[str]:
    """Sort paths that differ only in their numbers by those numbers, so that dump.200 comes before dump.1000.

    If the paths differ in anything else, they keep the given order.
    """
    if len({re.sub(r"\d+", "0", path) for path in paths}) > 1:
        return list(paths)
    return sorted(paths, key=lambda path: [int(digits) for digits in re.findall(r"\d+", path)])


def expanded(paths: Sequence[str]) -> list[str]:
    """The paths, with each pattern such as dump.*.gz replaced by the files that it matches, in numerical order.

    Only * is a wildcard. A pattern that matches nothing, or is itself the name of a file, stays as it is.
    """
    files = []
    for path in paths:
        matches = []
        if "*" in path and not os.path.exists(path):
            matches = sorted(glob.glob("*".join(map(glob.escape, path.split("*")))))
        files += in_natural_order(matches) or [path]
    return files
