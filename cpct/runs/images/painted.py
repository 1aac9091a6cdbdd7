"""Measure the images into which the frames of a trajectory or of a simulation are painted, and average over them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from cpct.machine.monitor import Monitor
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.readers.remarks import Remarks
from cpct.runs.images.averaging import series_of
from cpct.runs.images.brush import Brush, image_of
from cpct.runs.images.findings import findings_of
from cpct.runs.images.measuring import Measured, Task, stoppable


def measure_frames(
    task: Task,
    brush: Brush,
    frames: Iterable[tuple[Frame, float, Mapping[str, float]]],
    monitor: Monitor,
    is_enough: Callable[[list[Measured]], bool] = lambda measured: False,
) -> Findings:
    """Paint and measure frames until they end, or until `is_enough` says so or the `monitor` asks for a stop.

    Each frame comes with the share of the run that is done before it, and with the first columns of its row in
    frames.csv. One frame has errors from the parts of its image, and several have them from their scatter.
    """
    report = stoppable(monitor)
    remarks = Remarks()
    measured: list[Measured] = []
    rows = []
    grid: dict[str, float] = {}
    try:
        for frame, done, row in frames:
            is_first = not measured
            image = image_of(task, brush, frame, remarks if is_first else None)
            grid = grid or task.grid_for(image)

            def of_the_frame(stage: str, share: float, done: float = done) -> None:
                report(f"frame {len(measured) + 1}: {stage}", done if measured else share)

            latest = task.measure(image, grid, is_first, of_the_frame)
            measured.append(latest._replace(arrays={}))  # only those of the last frame are kept
            last = image
            rows.append(row)
            if is_enough(measured):
                break
    except KeyboardInterrupt:
        if not (measured and monitor.stop.is_set()):
            raise
        remarks.warn(
            "partial-run", f"The run was stopped after {len(measured)} frames; this result is partial."
        )
    findings = findings_of(
        task, measured, last, grid, task.config.units.length if task.config.units else None
    )
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]} | series_of(measured)
    return replace(
        findings,
        scalars={**findings.scalars, "frames": len(measured), "partial": monitor.stop.is_set()},
        tables={**findings.tables, "frames": table},
        arrays=latest.arrays,
        warnings=(*remarks.warnings, *findings.warnings),
        notes=(*remarks.notes, *findings.notes),
    )
