"""The optional libraries that read some formats, and how to install them."""

import importlib
from types import ModuleType

from cpct.errors import InputError

_PACKAGES = {
    "trajectories": '"chemfiles<0.11" "gsd>=5" "h5py>=3.11"',
    "images": "tifffile imagecodecs pillow mrcfile",
}


def imported(module: str, extra: str, subject: str, key: str | None = None) -> ModuleType:
    """Import and return a module of one of cpct's extras. If it is missing, an InputError says how to install it.

    `subject` starts that message, and is what "needs the extra". `key` is the config's key that asks for it.
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{subject} needs the extra `{extra}`. Install it in cpct\'s clone with: pip install ".[{extra}]" (or '
            f"anywhere with: pip install {_PACKAGES[extra]}).",
            key=key,
        ) from None
