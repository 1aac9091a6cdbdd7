"""Tell from a config whether its run measures images, and where they come from. Every run asks this."""

import enum
from typing import Any

import numpy as np

from cpct.config.sections import Config, with_values
from cpct.errors import InputError


class Source(enum.Enum):
    FILE = enum.auto()  # or an array of voxels from Python
    PAINTING = enum.auto()


def source_of_images(command: str, config: Config, frames: Any) -> Source | None:
    """Where the images of a run come from; None if it measures none. `frames` is what was passed from Python.

    Raises InputError if the config leaves that open, or has only an image and the command cannot measure one.
    """
    image = config.image
    if image is None:
        return None
    if command != "analyze":
        if image.file and not (config.potential or config.input.g or config.input.nnd or config.input.pair):
            raise InputError(
                f"`cpct {command}` cannot start from an image. For this config, run `cpct analyze`."
            )
        return Source.PAINTING if command == "simulate" and image.voxel else None
    if frames is not None:
        if isinstance(frames, np.ndarray) and not config.trajectory:
            return Source.FILE
    elif not (config.trajectory and config.trajectory.file):
        if not image.file:
            raise InputError(
                'The config names no image. Add file = "a path" under [image].', key="image.file"
            )
        return Source.FILE
    elif image.file:
        raise InputError(
            "image.file and trajectory.file are both given. Keep the image, or the frames that are to be painted.",
            key="image.file",
            related_keys=["trajectory.file"],
        )
    if not image.voxel:
        raise InputError(
            "image.voxel is missing. [image] and its options paint the frames into images, whose voxels need a size: "
            "give it (--voxel), such as a tenth of a particle's diameter.",
            key="image.voxel",
        )
    return Source.PAINTING


def with_a_range(config: Config) -> Config:
    """The config of a fluid that is painted, with its largest sigma as d if it has no range.

    Painted particles need none, but a simulation sizes its box by one.
    """
    sigmas = [entry.potential.get("sigma") for entry in config.entries]
    sigmas += [getattr(config.potential, key, None) for key in ("sigma", "diameter")]
    if config.has_ranges or not any(sigmas):
        return config
    return with_values(config, {"system.d": max(filter(None, sigmas))})
