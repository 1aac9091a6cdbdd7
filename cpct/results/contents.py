"""What a result holds. Figures are drawn from this, and a `Result` can also save itself, figures and all."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cpct.model.findings import Columns


@dataclass(frozen=True, eq=False)
class Contents:
    curves: Columns
    summary: Mapping[str, Any]
    tables: Mapping[str, Columns]
    _arrays: Columns = field(repr=False)  # what result.npz holds besides
