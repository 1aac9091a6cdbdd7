"""The checks that a TIFF is whole.

tifffile makes the best of a damaged file: it ends a stack where the pages break off, fills missing parts with zeros,
passes over tags that it cannot read, and says so only in its log.
"""

import contextlib
import logging
import math
import struct
from collections.abc import Iterator
from typing import Any

from cpct.readers.images.contents import Request
from cpct.readers.images.formats.libraries import reporting

_FIRST_PRIVATE_TAG = 32768  # the codes from here on belong to single programs, and not to the standard


@contextlib.contextmanager
def logged_errors(request: Request) -> Iterator[list[str]]:
    """Yield a list that collects the errors in tifffile's log, which stays off the screen.

    An exception within the `with` block becomes an InputError.
    """
    errors = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with reporting("TIFF", request):
            yield errors
    finally:
        logger.removeFilter(keep)


def check_chain(file: Any, request: Request) -> None:
    """Follow the chain in which each page points to the next, and raise an InputError unless it ends as it should.

    This comes first, since tifffile can follow a chain that has become a loop for ever.
    """
    layout = file.tiff
    seen: set[int] = set()
    offset = file.pages.first.offset
    with contextlib.suppress(struct.error):  # the file ends inside a number
        while 0 < offset < file.filehandle.size and offset not in seen:
            seen.add(offset)
            tags = _number_at(file, offset, layout.tagnoformat)
            offset = _number_at(file, offset + layout.tagnosize + tags * layout.tagsize, layout.offsetformat)
    if offset:
        raise request.damaged(f"it breaks off after page {len(seen) - 1}, counting from 0")


def _number_at(file: Any, offset: int, form: str) -> int:
    """The number at a place in the file, in a format of the module struct."""
    file.filehandle.seek(offset)
    return struct.unpack(form, file.filehandle.read(struct.calcsize(form)))[0]


def check_values(page: Any, request: Request) -> None:
    """Raise an InputError if a strip or a tile of a page is not in the file."""
    ends = [start + length for start, length in zip(page.dataoffsets, page.databytecounts, strict=True)]
    is_complete = len(ends) >= math.prod(page.keyframe.chunked) or page.keyframe.is_contiguous
    if (
        not is_complete
        or not all((*page.dataoffsets, *page.databytecounts))
        or max(ends) > page.parent.filehandle.size
    ):
        raise request.damaged(f"values of page {page.index} are missing, counting from 0")


def judge_errors(errors: list[str], file: Any, request: Request) -> None:
    """Raise an InputError for the errors that tifffile logged, unless it has only lost some program's private tags.

    Microscopes often write those wrongly, so they draw a warning.
    """
    if not errors:
        return
    fault = errors[0]
    lost = set().union(*(_lost_tags(file, file.pages[index].aspage()) for index in range(len(file.pages))))
    if min(lost, default=0) < _FIRST_PRIVATE_TAG:
        raise request.damaged(f"tifffile reports '{fault}'")
    request.remarks.warn(
        "image-tags-damaged",
        f"{request.image_name} has private tags that cannot be read ({', '.join(map(str, sorted(lost)))}). Its pages "
        "are whole, but check that their number and size are those that you expect.",
    )


def _lost_tags(file: Any, page: Any) -> set[int]:
    """The codes of the tags that a page lists, but that tifffile could not read."""
    layout = file.tiff
    first = page.offset + layout.tagnosize
    tags = _number_at(file, page.offset, layout.tagnoformat)
    codes = {_number_at(file, first + index * layout.tagsize, f"{file.byteorder}H") for index in range(tags)}
    return {code for code in codes if code not in page.tags}
