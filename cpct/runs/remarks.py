"""The warnings and notes of `analyze`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cpct.clusters.cluster_sums import FEELS_THE_BOX
from cpct.clusters.measurement import Measurement
from cpct.clusters.series import Series
from cpct.config.sections import Config
from cpct.errors import Remark
from cpct.machine import limits
from cpct.model.findings import Findings
from cpct.model.frame import Frame
from cpct.readers.trajectories.trajectory import OpenTrajectory
from cpct.runs import chemistry

_OF_A_CURE = Remark(
    "run-is-a-cure",
    "The bonds change, so this run is a cure. The summary's means, and their errors, mix all its stages; frames.csv "
    "has each of them.",
)


def with_remarks(
    findings: Findings,
    config: Config,
    trajectory: OpenTrajectory,
    series: Series,
    measurement: Measurement,
    last: Frame,
) -> Findings:
    """Return the results of a trajectory's analysis with warnings and notes on its file, time series and clusters.

    A trajectory whose listed bonds change, as when a resin cures, is meant to drift and to pass the percolation
    threshold. It gets one note in place of the warnings about drift and about clusters that feel the box.
    """
    if trajectory.is_a_cure:
        about_the_series = []
        findings = replace(findings, notes=(_OF_A_CURE, *findings.notes))
    else:
        about_the_series = series.warnings()
        findings = measurement.with_doubts_about_the_clusters(
            findings, _cluster_warnings(findings, series.members)
        )
    warnings = (*trajectory.warnings, *about_the_series, *_run_warnings(findings), *findings.warnings)
    notes = (*trajectory.notes, *_notes(findings, last, trajectory), *findings.notes)
    return replace(findings, warnings=(*warnings, *chemistry.warnings_of(config, findings)), notes=notes)


def _run_warnings(findings: Findings) -> Iterator[Remark]:
    """Warn if the analysis was stopped early, or if its curves reach beyond half the box."""
    if findings.scalars["partial"]:
        yield Remark(
            "partial-run",
            f"The run was stopped after {findings.scalars['frames']} frames; this result is partial.",
        )
    if findings.scalars["particles"] and np.isnan(findings.curves["nnd"][-1]):
        yield Remark(
            "curves-beyond-box", "The curves are unknown (nan) beyond half the box. Lower grid.r_max."
        )


def _cluster_warnings(findings: Findings, members: float) -> Iterator[Remark]:
    """Warn if the mean cluster size depends on the box, because clusters wrap around it or are not far smaller.

    `members` is the mean number of particles, or of molecules, in a frame.
    """
    scalars = findings.scalars
    if wrapped := scalars["wrapping_probability"]:
        yield Remark(
            "clusters-wrap",
            f"In {wrapped:.1%} of the frames a cluster wraps around the box. S and the size distribution exclude such "
            "clusters, so they depend on the box: the system is near or past its threshold.",
        )
    elif scalars["mean_cluster_size"] > max(FEELS_THE_BOX * members, 2):
        words = "S is over 1% of the whole system, so it feels the size of the box."
        if scalars.get("spanning_probability"):
            words += " It includes the clusters that span the box, and mean_finite_size does not."
        yield Remark("clusters-feel-box", words)


def _notes(findings: Findings, last: Frame, trajectory: OpenTrajectory) -> Iterator[Remark]:
    """Yield notes on what the analysis of a trajectory left out or corrected.

    They say that links within a molecule are not counted, that the pair curves are corrected for non-periodic faces of
    the box, or that there are too many particle types for each pair of them to get its own curves.
    """
    if (
        "link_rule" in findings.scalars
        and findings.scalars.get("molecules", math.inf) < findings.scalars["particles"]
    ):
        yield Remark(
            "links-within-molecules-ignored",
            "Links within a molecule are not counted. trajectory.unit = 'particle' (--unit particle) counts all.",
        )
    if not all(last.box.periodic):
        yield Remark(
            "open-faces-corrected",
            "g and P are corrected for the open faces of the box; the cluster sizes and nnd are as counted.",
        )
    if len(trajectory.names) > limits.SPECIES.most:
        yield Remark(
            "too-many-types",
            f"With over {limits.SPECIES.most} types there are no partial curves; choose some with trajectory.types.",
        )
