"""End the process within five seconds of Ctrl-C or SIGTERM, whatever it is doing.

Python answers a signal only between two of its own instructions, and a compiled kernel or a library may not return
for minutes. But the signal's number is written to a socket at once, where a thread waits for it. That thread gives
the run time to stop by itself and save what it has, then interrupts it, and at last ends the process. No result
suffers from that, since `atomic.py` writes so that a kill leaves the old files or the new.
"""

import _thread
import atexit
import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator

# How the five seconds are shared out. The rest of them is for a library that holds Python's lock for a while, and for
# the system to take back the memory.
_TO_SAVE = 3.2  # seconds for the run to stop by itself and save a partial result
_TO_UNWIND = 0.4  # seconds for the main thread to unwind after it is interrupted
_TO_TIDY = 0.5  # seconds to tidy up before the process is ended
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FINISHED = 0  # sent on the socket when the work has ended; no signal has this number
_last_steps: list[Callable[[], object]] = []  # the clean-up functions that `if_cut_off` has registered


@contextlib.contextmanager
def if_cut_off(step: Callable[[], object]) -> Iterator[None]:
    """Within the `with` block, have the clean-up function `step` called if the process has to be ended by force.

    That happens when the work does not stop in time after Ctrl-C or SIGTERM. `step` then runs on another thread. It is
    not called if the block ends in any other way.
    """
    _last_steps.append(step)
    try:
        yield
    finally:
        _last_steps.remove(step)


@contextlib.contextmanager
def stopping_in_time(exit_code: int) -> Iterator[None]:
    """End the process with `exit_code` if the `with` block has not ended within five seconds of Ctrl-C or SIGTERM.

    Does nothing outside the main thread.
    """
    if threading.current_thread() is not threading.main_thread():  # only the main thread gets signals
        yield
        return
    threads_before = set(threading.enumerate())
    signalled = threading.Event()
    receiver, sender = socket.socketpair()
    with receiver, sender:
        sender.setblocking(False)
        watcher = threading.Thread(target=_watch, args=(receiver, signalled, exit_code), daemon=True)
        watcher.start()
        previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            # Python would wait at its exit for threads that are still at work, so they too are held to the deadline.
            while signalled.is_set() and any(
                not thread.daemon for thread in set(threading.enumerate()) - threads_before
            ):
                with contextlib.suppress(KeyboardInterrupt):
                    time.sleep(_TO_UNWIND / 10)
            signal.set_wakeup_fd(previous)
            sender.send(bytes([_FINISHED]))
            watcher.join()


def _watch(receiver: socket.socket, signalled: threading.Event, exit_code: int) -> None:
    """Wait for Ctrl-C or SIGTERM, and then see to it that the process ends within seconds.

    The main thread first gets time to stop by itself, and is then interrupted. If that fails too, the clean-up
    functions are run and the process exits with `exit_code`. This runs on a thread of its own, and learns of signals
    from the socket `receiver`. It returns as soon as that socket reports that the work has finished.
    """
    if _next_among(receiver, (_FINISHED, *_SIGNALS)) == _FINISHED:
        return
    signalled.set()
    event = _next_among(receiver, (_FINISHED, signal.SIGINT), _TO_SAVE)
    if event is None:  # or else a second Ctrl-C has interrupted the run already
        _thread.interrupt_main()
    if event == _FINISHED or _next_among(receiver, (_FINISHED,), _TO_UNWIND) == _FINISHED:
        return
    tidying = threading.Thread(target=_tidy_up, daemon=True)  # it may hang on a lock or a pipe
    tidying.start()
    tidying.join(_TO_TIDY)
    os._exit(exit_code)


def _next_among(receiver: socket.socket, wanted: tuple[int, ...], seconds: float | None = None) -> int | None:
    """Wait until one of the wanted signal numbers arrives on the socket, and return it.

    Returns None if the `seconds` run out first. Without `seconds` there is no time limit.
    """
    start = time.monotonic()
    while True:
        receiver.settimeout(seconds and max(start + seconds - time.monotonic(), 1e-3))
        try:
            number = receiver.recv(1)[0]
        except TimeoutError:
            return None
        if number in wanted:
            return number


def _tidy_up() -> None:
    """Run the registered clean-up functions and then Python's exit handlers, ignoring their errors.

    The exit handlers remove every temporary folder, as they would at a normal exit.
    """
    for step in (*reversed(_last_steps), atexit._run_exitfuncs):
        with contextlib.suppress(Exception):
            step()
