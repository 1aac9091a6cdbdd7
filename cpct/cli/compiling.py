"""What a command does when it has to compile its kernels, as it does after an install."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

from cpct.cli.screen import say
from cpct.machine.cpus import available_cpus
from cpct.machine.deadline import if_cut_off
from cpct.numerics import BEFORE_COMPILING

# The modules that compile the later kernels of a run while the run compiles the earlier ones.
_FOR_PARTICLES = "cpct.runs.warm_up"
_FOR_IMAGES = "cpct.runs.images.warm_up"


@contextlib.contextmanager
def minding_the_compiler(quiet: bool, is_of_images: bool = False) -> Iterator[None]:
    """If numba has to compile anything within this context, tell the user once, and start a process that helps.

    `quiet` leaves out the note. The helper compiles other kernels if there is a second CPU, and ends with the context.
    """

    def begin() -> None:
        if not quiet:
            say("Note", "Compiling the inner loops, which takes some seconds. Later runs reuse them.")
        if available_cpus() > 1:
            with contextlib.suppress(OSError):
                nothing = subprocess.DEVNULL
                command = (sys.executable, "-P", "-m", _FOR_IMAGES if is_of_images else _FOR_PARTICLES)
                helper = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
                stack.enter_context(helper)
                stack.callback(helper.terminate)
                stack.enter_context(if_cut_off(helper.terminate))

    with contextlib.ExitStack() as stack:
        BEFORE_COMPILING.append(begin)
        stack.callback(BEFORE_COMPILING.clear)
        yield
