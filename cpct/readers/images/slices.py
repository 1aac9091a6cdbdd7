"""The files of an image that is stored as slices, and their order."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Sequence

from cpct.errors import InputError, abridge
from cpct.machine.paths import expanded
from cpct.readers.images import formats
from cpct.readers.remarks import Remarks

_MOST_LISTED = 5  # names or numbers in a message


def files_in(folder: str) -> list[str]:
    """The paths of the files in a folder, without the hidden ones."""
    try:
        paths = [
            os.path.join(folder, name) for name in sorted(os.listdir(folder)) if not name.startswith(".")
        ]
    except OSError as error:
        raise InputError(
            f"{folder} cannot be read: {error.strerror}. Name a readable folder.", key="image.file"
        ) from None
    return list(filter(os.path.isfile, paths))


def files_of(entries: Sequence[str], remarks: Remarks) -> list[str]:
    """The files that the paths, patterns and folders of image.file stand for, in their order along z."""
    paths = []
    for path in expanded(entries):
        paths += _images_in(path, remarks) if os.path.isdir(path) else [path]
    if not paths:
        raise InputError("No image is named. Give its file as image.file.", key="image.file")
    if len(paths) == 1:
        return paths
    if unfit := [path for path in paths if not os.path.isfile(path)]:
        raise InputError(
            f"{unfit[0]} is missing, or is a pipe. Each of several slices must be a file.", key="image.file"
        )
    return _in_order(paths, remarks)


def _images_in(folder: str, remarks: Remarks) -> list[str]:
    """The files in a folder that are named like images. A note lists the others, such as a scanner's log."""
    paths = files_in(folder)
    images = list(filter(formats.has_the_suffix_of_an_image, paths))
    if not images:
        raise InputError(
            f"The folder {folder} holds no file that is named like an image. Name the files, or a pattern such as "
            "'slices/*'.",
            key="image.file",
        )
    if others := sorted(set(paths) - set(images)):
        remarks.note(
            "slices-other-files", f"In {folder}, these are no images, and were not read: {_names(others)}."
        )
    return images


def _in_order(paths: list[str], remarks: Remarks) -> list[str]:
    """Sort slices by the numbers in their names, and leave out a file that is named unlike them, such as a preview."""
    by_pattern = defaultdict(list)
    for path in paths:
        by_pattern[re.sub(r"\d+", "*", formats.split_suffix(path)[0])].append(path)
    series = [alike for alike in by_pattern.values() if len(alike) > 1]
    if not series:
        remarks.warn(
            "slices-order",
            f"The files are not numbered alike, and were stacked along z in this order: {_names(paths)}. If they "
            "are separate samples, analyze each by itself.",
        )
        return paths
    if len(series) > 1:
        raise InputError(
            f"The files form {len(series)} series, which start with {_names([alike[0] for alike in series])}. Name "
            "one series by a pattern, with * in place of its number.",
            key="image.file",
        )
    slices = sorted(series[0], key=_numbers_in)
    if others := sorted(set(paths) - set(slices)):
        remarks.warn(
            "slices-left-out",
            f"These files are not named like the {len(slices)} slices, and were left out: {_names(others)}. If they "
            "belong to the image, give them a name with their number.",
        )
    _check_numbering(slices, remarks)
    return slices


def _numbers_in(path: str) -> list[int]:
    """The whole numbers in a path, but for its suffix."""
    return [int(digits) for digits in re.findall(r"\d+", formats.split_suffix(path)[0])]


def _check_numbering(slices: list[str], remarks: Remarks) -> None:
    """Warn if the numbers in the names of sorted slices repeat or have gaps, or if more than one of them counts."""
    varying = [numbers for numbers in zip(*map(_numbers_in, slices), strict=True) if len(set(numbers)) > 1]
    if len(set(varying)) > 1:
        remarks.warn(
            "slices-order",
            f"More than one number varies in the names of the slices. All were stacked along z, in the order "
            f"{_names(slices)}. If one number counts channels or times, name a pattern that keeps it fixed.",
        )
        return
    numbers = varying[0] if varying else (0,) * len(slices)
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    if repeated := [path for i, step in enumerate(steps) if step == 0 for path in slices[i : i + 2]]:
        remarks.warn(
            "slices-repeated",
            f"Some slices have the same number, and all of them were stacked: {_names(repeated)}. Remove the copies, "
            "or name a narrower pattern.",
        )
    usual = min(filter(None, steps), default=1)
    if gaps := [f"{numbers[i]} to {numbers[i + 1]}" for i, step in enumerate(steps) if step > usual]:
        remarks.warn(
            "slices-missing",
            f"The numbers of the slices jump from {abridge(gaps, _MOST_LISTED)}. The slices on both sides of a jump "
            "were taken to touch. Add the missing files, or keep an unbroken part with --crop (image.crop).",
        )
    elif usual > 1:
        remarks.note(
            "slices-step", f"The slices are numbered in steps of {usual}, and each is one voxel thick."
        )


def _names(paths: list[str]) -> str:
    """The names of the first few files, without their folders."""
    return abridge([os.path.basename(path) for path in paths], _MOST_LISTED)
