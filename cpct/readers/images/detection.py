"""Tell an image from a trajectory."""

import os
import re

from cpct.errors import InputError
from cpct.machine.paths import expanded
from cpct.machine.source import STDIN, Source, looking_ahead
from cpct.readers.images import formats
from cpct.readers.images.slices import files_in

_TEXT = re.compile(rb"[^\0-\x08\x0e-\x1f\xff]*")  # has no control characters, unlike almost all voxels


def is_image(path: str) -> bool:
    """Whether a file, a pattern, a folder or "-" names an image. It uses up no pipe, and raises no error."""
    try:
        if os.path.isdir(path):
            return any(map(formats.has_the_suffix_of_an_image, files_in(path)))
        return _is_an_image_file(expanded([path])[0])
    except (InputError, ValueError):  # the reader of trajectories says what is wrong with it
        return formats.has_the_suffix_of_an_image(path)


def _is_an_image_file(path: str) -> bool:
    """Whether a file starts as an image does, or is named like one and is no trajectory."""
    if path != STDIN and not os.path.isfile(path):  # a named pipe can be read only once
        return formats.has_the_suffix_of_an_image(path)
    with looking_ahead(path), Source(path, with_checksum=False) as source:
        head = source.head
    if formats.recognised(head.data, path):
        return True
    if not formats.has_the_suffix_of_an_image(path) or (b"\n" in head.data and _TEXT.fullmatch(head.data)):
        return False
    from cpct.readers.trajectories.formats import recognised

    return recognised(head) is None
