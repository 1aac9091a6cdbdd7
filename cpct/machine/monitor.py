"""How a long run tells its progress and hears a request to stop, without printing."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Monitor:
    """A callback through which a long run reports its progress, and an event that asks the run to stop.

    `report(stage, fraction done)` is called as the work goes on. Once `stop` is set, a Monte Carlo simulation returns
    what it has so far, marked by the entry `partial` among its scalar results, or raises KeyboardInterrupt if it has
    nothing yet.
    """

    report: Callable[[str, float], None] = lambda stage, fraction: None
    stop: threading.Event = field(default_factory=threading.Event)
