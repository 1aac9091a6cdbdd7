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

# In seconds: to save a partial result, to unwind after the interrupt, and to tidy up. The rest of the five is for a
# library that holds Python's lock for a while, and for the system to take back the memory.
_TO_SAVE, _TO_UNWIND, _TO_TIDY = 3.2, 0.4, 0.5
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FINISHED = 0  # on the socket, where it is the number of no signal
_last_steps: list[Callable[[], object]] = []


@contextlib.contextmanager
def if_cut_off(step: Callable[[], object]) -> Iterator[None]:
    """Take this step, on another thread, if the process has to be ended in the middle of the block."""
    _last_steps.append(step)
    try:
        yield
    finally:
        _last_steps.remove(step)


@contextlib.contextmanager
def stopping_in_time(exit_code: int) -> Iterator[None]:
    """If the block has not ended in time after a signal, the process ends with this code."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    threads_before, signalled = set(threading.enumerate()), threading.Event()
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
                not own.daemon for own in set(threading.enumerate()) - threads_before
            ):
                with contextlib.suppress(KeyboardInterrupt):
                    time.sleep(_TO_UNWIND / 10)
            signal.set_wakeup_fd(previous)
            sender.send(bytes([_FINISHED]))
            watcher.join()


def _watch(receiver: socket.socket, signalled: threading.Event, exit_code: int) -> None:
    if _next_among(receiver, (_FINISHED, *_SIGNALS)) == _FINISHED:
        return
    signalled.set()
    event = _next_among(receiver, (_FINISHED, signal.SIGINT), _TO_SAVE)
    if event is None:  # or else a second Ctrl-C has interrupted the run already
        _thread.interrupt_main()
    if event == _FINISHED or _next_among(receiver, (_FINISHED,), _TO_UNWIND) == _FINISHED:
        return
    tidying = threading.Thread(target=_tidy_up, daemon=True)  # apart, since it may wait for a lock or a pipe
    tidying.start()
    tidying.join(_TO_TIDY)
    os._exit(exit_code)


def _next_among(receiver: socket.socket, wanted: tuple[int, ...], seconds: float | None = None) -> int | None:
    """Wait for one of these numbers; None if the time runs out first."""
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
    """Among the steps that Python takes at a normal exit is the removal of every temporary folder."""
    for step in (*reversed(_last_steps), atexit._run_exitfuncs):
        with contextlib.suppress(Exception):
            step()
