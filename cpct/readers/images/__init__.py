"""Images: from a file of voxels to an array [z, y, x], and from its values to the voxels of a phase.

A module of `formats/` describes what a file holds, as `Contents`. `axes.py` chooses the time and the channel, which
leaves a `Volume`. A `Stack` puts the volumes of all files on top of each other, and reads their crop page by page.
"""

from cpct.readers.images.detection import is_image
from cpct.readers.images.stack import Stack, of_array, open_image

__all__ = ["Stack", "is_image", "of_array", "open_image"]
