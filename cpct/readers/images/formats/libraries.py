"""What is shared by the formats that a library reads."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from cpct.errors import CpctError, InputError
from cpct.readers import extras
from cpct.readers.images.contents import Request


def imported(module: str, title: str, request: Request) -> Any:
    """Import and return a module of the extra `images`. If it is missing, an InputError says how to install it."""
    return extras.imported(module, "images", f"{request.name} is in the format {title}, which", "image.file")


@contextlib.contextmanager
def reporting(title: str, request: Request) -> Iterator[None]:
    """Turn a library's exceptions within the `with` block into an InputError, and silence its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CpctError:
        raise
    except Exception as error:  # a damaged header can make a parser fail in any way
        reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"{request.name} cannot be read as {title}: {reason}. It may be cut short, damaged, or of a variant that "
            "cpct does not know. Copy or save it again.",
            key="image.file",
        ) from None
