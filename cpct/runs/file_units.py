"""The unit of length of a run's input files, which is the default of units.length in a config with units.

It has to be known before the config's values can become numbers, so this module looks ahead into the files. The readers
convert them later, and are imported only where they are used.
"""

import os
from collections.abc import Mapping
from dataclasses import replace

from cpct.config.document import Document
from cpct.config.sections import Config
from cpct.errors import InputError
from cpct.machine.paths import expanded
from cpct.machine.source import STDIN, looking_ahead
from cpct.model.image import Image
from cpct.runs.inputs import files_of_a_fluid


def with_unit_of_the_files(command: str, document: Document, has_frames: bool = False) -> Document:
    """Return the config with the unit of the first file that the command reads as the default of units.length.

    It is returned as it is if it has no units, if its unit is settled, or if the command reads no file. Raises
    InputError if that file states no unit. `has_frames` says that frames are passed from Python in place of a file.
    """
    if has_frames or not _lacks_its_unit(document):
        return document
    from cpct.readers.units import is_scale_a_length

    config = document.preview()
    if command != "analyze":
        return with_unit_of(files_of_a_fluid(command, config), document)
    if config.image and config.image.file:
        return document if config.image.voxel else _with_unit_of_the_image(config.image, document)
    if not (config.trajectory and config.trajectory.file) or is_scale_a_length(document):
        return document
    return with_unit_of({"trajectory.file": expanded(config.trajectory.file)[0]}, document)


def with_unit_of(files: Mapping[str, str], document: Document) -> Document:
    """Do as `with_unit_of_the_files` does, for these paths, each under the key that names it."""
    if not (files and _lacks_its_unit(document)):
        return document
    from cpct.readers.units import length_named, unknown_length

    key, path = next(iter(files.items()))
    if path != STDIN and os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(
            f"{path} is a pipe, whose unit of length cannot be looked up in advance. Choose the unit of the results "
            'with units.length = "nm" or the like, or pipe it into standard input, as "-".',
            key="units.length",
        )
    with looking_ahead(path):
        stated = _stated_in(key, path, document.preview())
    if stated is None:
        return document
    if unit := length_named(stated):
        return replace(document, length_unit=unit)
    raise unknown_length(stated, "standard input" if path == STDIN else path, key == "trajectory.file")


def _with_unit_of_the_image(settings: Image, document: Document) -> Document:
    """Return the config with the unit of its image's voxels as the default of units.length, if they have one."""
    from cpct.readers.images import open_image

    return (
        document
        if STDIN in settings.file
        else replace(document, length_unit=open_image(settings).unit or None)
    )


def _lacks_its_unit(document: Document) -> bool:
    """Whether a config has units, and neither gives units.length nor has a default for it yet."""
    return document.has_units and not (document.states("units.length") or document.length_unit)


def _stated_in(key: str, path: str, config: Config) -> str | None:
    """The unit of length in the file that a key names, in the file's words; empty if it states none.

    It is None for a trajectory without a frame, which its reader refuses later.
    """
    from cpct.readers.remarks import Remarks
    from cpct.readers.tables.lengths import stated_in_the_file
    from cpct.readers.trajectories.files import stated_unit
    from cpct.readers.trajectories.snapshot import Request
    from cpct.readers.trajectories.unit import request_for, with_implied_shape

    if key == "trajectory.file":
        return stated_unit(path, request_for(with_implied_shape(config), False, Remarks()))
    if key.endswith("shape.file"):
        return stated_unit(path, Request())
    return stated_in_the_file(path, key, config.input)
