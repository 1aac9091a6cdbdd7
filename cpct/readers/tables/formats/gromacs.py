"""Read `gmx rdf` output (.xvg), with bins centred on i·Δr, and other files of the plotting program Grace."""

import re
from dataclasses import replace

import numpy as np

from cpct.config.sections import Input
from cpct.errors import InputError, Remark
from cpct.machine.source import Source
from cpct.numerics import Array
from cpct.readers.tables.formats import grace, plain
from cpct.readers.tables.formats.stacks import Part, accumulates, assemble
from cpct.readers.tables.names import QUANTITIES, WAVENUMBER
from cpct.readers.tables.raw import Aside, RawTable
from cpct.readers.text.headings import bare

_DIRECTIVE = re.compile(r"\s*@\s*(title|[xy]axis|type|s\d+|subtitle|target|version|with)\b", re.IGNORECASE)
# Options may stand before the name of the tool, as in `gmx -quiet rdf`.
_COMMAND = re.compile(r"^#\s+\S*(?:gmx\S*\s+(?:-\S+\s+(?:[^-\s]\S*\s+)?)*?|g_)rdf\S*\s+-.*", re.MULTILINE)
_FEWEST_ROWS = 4  # a shorter set is a marker or a guide line


def recognises(head: list[str]) -> bool:
    """Whether a file's first lines hold an `@` directive of Grace, as the .xvg files of GROMACS do."""
    return any(map(_DIRECTIVE.match, head))


def read(source: Source, options: Input) -> RawTable:
    """Read a Grace plot file or a GROMACS .xvg file into a table, with its curves ranked by how likely each is a g(r).

    The spatial dimension is set to 2 if the header shows the command `gmx rdf -xy`, and else to 3. It is marked as a
    guess if the header shows no command.
    """
    parts, sets_of_parts, asides, warnings = _split(source)
    table = assemble(parts, 0, options, source.name)
    table, sets = _with_sets(table, sets_of_parts)
    command = " ".join(_COMMAND.findall("\n".join(aside.text.strip() for aside in asides)))
    return replace(
        table,
        format="gromacs",
        asides=tuple(aside._replace(role="header") if aside.role == "names" else aside for aside in asides),
        curves=tuple(sorted(sets, key=lambda column: _rank(sets[column], table.data[:, column]))),
        sampling="bins",
        dimension=2 if re.search(r"\s--?xy\b(?!\s+(no|false|0)\b)", command) else 3,
        dimension_is_guess=not command,
        length_unit="nm" if command else "",
        warnings=(*warnings, *table.warnings),
        objection=_objection(list(sets.values()), command),
    )


def _split(source: Source) -> tuple[list[Part], list[list[grace.Set]], list[Aside], list[Remark]]:
    """Split a Grace plot file into its tables of numbers.

    Returns the tables, the curves that each holds, the lines that are not rows of numbers, and the warnings. Each
    stretch of rows is read as a plain table of its own, since curves may differ in their columns.
    """
    plot = grace.Plot()
    parts: list[Part] = []
    sets = []
    asides = []
    warnings = []
    for lines, has_rows in grace.stretches(source.text()):
        plot.obey(line for _, line in lines)
        if not has_rows:
            asides += [Aside(number, line.strip("\n"), "comment") for number, line in lines if line.strip()]
            continue
        sections_read = plain.sections_of(lines, source.name, r_column=0)
        parts += sections_read.parts
        sets += [plot.take(len(part.names) - 1) for part in sections_read.parts]
        asides += sections_read.asides
        warnings += sections_read.warnings
    if not parts:
        raise InputError(
            f"{source.name} has a GROMACS header but no data; it is truncated. Run gmx rdf again."
        )
    return _labelled(parts, asides), sets, asides, warnings


def _labelled(parts: list[Part], asides: list[Aside]) -> list[Part]:
    """Return the tables of a Grace plot file, each labelled with the comment lines above it unless it has a label.

    Such a comment may name the time step of a simulation at which the table was written. Each table also gets the
    metadata of the first, since what the file's header states holds for all.
    """
    comments = [aside for aside in asides if aside.text.lstrip().startswith("#")]
    lines = [aside.line for aside in comments]
    ends = [0, *(part.lines[-1] for part in parts)]
    labels = [
        [aside.text for aside in comments[slice(*np.searchsorted(lines, [end, part.lines[0]]))]]
        for end, part in zip(ends, parts, strict=False)
    ]
    if len(parts) > 1:  # the header's last lines label the first part, as many as label the second
        labels[0] = labels[0][max(len(labels[0]) - len(labels[1]), 0) :]
    return [
        part._replace(label=part.label or label, metadata={**parts[0].metadata, **part.metadata})
        for part, label in zip(parts, labels, strict=True)
    ]


def _with_sets(
    table: RawTable, sets_of_parts: list[list[grace.Set]]
) -> tuple[RawTable, dict[int, grace.Set]]:
    """Give a table from a Grace plot file the column names and error columns that the file's `@` directives describe.

    Returns the new table, and a mapping from each column of values to Grace's description of that curve.
    """
    r_columns = table.r_columns or (0,)
    names = ["r" if column in r_columns else "" for column in range(len(table.names))]
    titles = [""] * len(names)
    errors = {}
    sets = {}
    sections = list(table.sections)
    spans = [section.columns for section in sections] or [range(len(names))]
    for index, (span, part_sets) in enumerate(zip(spans, sets_of_parts, strict=False)):
        first = span.start
        if first in r_columns:  # a set with the r of the one before it has no such column
            titles[first] = part_sets[0].graph_setting("xaxis") if part_sets else ""
            first += 1
        for data_set in part_sets:
            column = first + data_set.column
            sets[column] = data_set
            names[column] = data_set.setting("legend")
            titles[column] = data_set.setting("legend") or data_set.graph_setting("yaxis")
            if data_set.error is not None:
                errors[column] = first + data_set.error
        if sections and len(part_sets) == 1 and part_sets[0].setting("legend"):
            sections[index] = sections[index]._replace(label=part_sets[0].setting("legend"))
    table = replace(
        table, names=names, titles=titles, sections=tuple(sections), r_columns=r_columns, errors=errors
    )
    return table, sets


def _rank(data_set: grace.Set, values: Array) -> tuple[bool, bool, bool]:
    """The sort key that puts first those curves of a Grace plot file that are likeliest to be g(r).

    Last come mere markers of a few points, cumulative neighbour counts and functions of k; before them, the curves that
    the plot hides. Otherwise a curve whose legend names g comes first. Ties keep the file's order.
    """
    values = values[np.isfinite(values)]
    is_other = (
        len(values) < _FEWEST_ROWS
        or accumulates(values)
        or _is_cumulative(data_set)
        or bool(WAVENUMBER.fullmatch(bare(data_set.graph_setting("xaxis"))))
    )
    return (
        is_other,
        data_set.setting("hidden").lower() == "true",
        not QUANTITIES["g"].fullmatch(bare(data_set.setting("legend"))),
    )


def _is_cumulative(data_set: grace.Set) -> bool:
    """Whether a curve of an .xvg file is the cumulative neighbour count of `gmx rdf -cn`, by its title or y axis."""
    title = data_set.graph_setting("title").lower()
    axis = data_set.graph_setting("yaxis").lower()
    return title.startswith("cumulative") or axis.startswith("number")


def _objection(sets: list[grace.Set], command: str) -> str | None:
    """The reason why a file from `gmx rdf` holds no normalised g(r); None if nothing suggests that.

    The text is worded to follow the file's name in a message.
    """
    if all(map(_is_cumulative, sets)):
        return "holds the cumulative number from `gmx rdf -cn`, not g(r). Use the file that -o names."
    if norm := re.search(r"\s(-nonorm|-norm\s+n\w+|-surf\s+(?:mol|res))", command):
        return f"was written with `{norm[1]}`, so it is not a normalised g(r). Run gmx rdf without that."
    return None
