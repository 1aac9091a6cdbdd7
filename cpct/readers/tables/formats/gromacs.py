"""`gmx rdf` output (.xvg): a plain table under `@` directives, with bins centred on i·Δr."""

import re
from dataclasses import replace

from cpct.config.sections import Input
from cpct.errors import InputError
from cpct.machine.source import Source
from cpct.readers.tables.formats import plain
from cpct.readers.tables.formats.dialects import is_content
from cpct.readers.tables.raw import RawTable

_DIRECTIVE = re.compile(r"\s*@\s*(title|[xy]axis|type|s\d+|subtitle)\b", re.IGNORECASE)
_LEGEND = re.compile(r'@\s*s(\d{1,6})\s+legend\s+"(.*)"', re.IGNORECASE)
# Options may stand before the name of the tool, as in `gmx -quiet rdf`.
_COMMAND = re.compile(r"^#\s+\S*(?:gmx\S*\s+(?:-\S+\s+(?:[^-\s]\S*\s+)?)*?|g_)rdf\S*\s+-.*", re.MULTILINE)


def recognises(head: list[str]) -> bool:
    return any(map(_DIRECTIVE.match, head))


def read(source: Source, options: Input) -> RawTable:
    if not any(map(is_content, source.text())):
        raise InputError(
            f"{source.name} has a GROMACS header but no data; it is truncated. Run gmx rdf again."
        )
    table = plain.read(source, options)
    header = "\n".join(aside.text.strip() for aside in table.asides)
    command = " ".join(_COMMAND.findall(header))
    r_columns = table.r_columns or (0,)
    curves = [column for column in range(len(table.names)) if column not in r_columns]
    errors = {}
    if re.search(r"@\s*type\s+xydy\b", header, re.IGNORECASE):
        errors = dict(zip(curves[::2], curves[1::2], strict=False))
        curves = curves[::2]

    legends = {int(index): name for index, name in _LEGEND.findall(header)}
    names = ["r" if column in r_columns else "" for column in range(len(table.names))]
    for index, column in enumerate(curves):
        names[column] = legends.get(index, "")
    sections = [
        section._replace(label=names[section.columns[-1]] or section.label) for section in table.sections
    ]
    return replace(
        table,
        format="gromacs",
        names=names,
        sections=tuple(sections),
        asides=tuple(
            aside._replace(role="header") if aside.role == "names" else aside for aside in table.asides
        ),
        r_columns=r_columns,
        curves=tuple(curves),
        errors=errors,
        sampling="bins",
        dimension=2 if re.search(r"\s--?xy\b(?!\s+(no|false|0)\b)", command) else 3,
        dimension_is_guess=not command,
        objection=_objection(header, command),
    )


def _objection(header: str, command: str) -> str | None:
    if re.search(r'@\s*title\s+"cumulative|@\s*yaxis\s+label\s+"number', header, re.IGNORECASE):
        return "holds the cumulative number from `gmx rdf -cn`, not g(r). Use the file that -o names."
    if norm := re.search(r"\s(-nonorm|-norm\s+n\w+|-surf\s+(?:mol|res))", command):
        return f"was written with `{norm[1]}`, so it is not a normalised g(r). Run gmx rdf without that."
    return None
