"""The readers of tables, one for each file format, and the choice among them by a file's content."""

import itertools

import numpy as np

from cpct.config.sections import Input
from cpct.machine.source import Source
from cpct.readers.tables.formats import arrays, dlpoly, gromacs, lammps, plain, vmd
from cpct.readers.tables.raw import RawTable

# Each has `recognises(first lines)` and `read(source, options)`. The first that recognises a file reads it.
_READERS = {"lammps": lammps, "gromacs": gromacs, "dlpoly": dlpoly, "vmd": vmd, "table": plain}


@np.errstate(all="ignore")  # cells may hold anything; those that are used are checked later
def read_table(source: Source, options: Input) -> RawTable:
    """Read the numbers and headings of a table file, in the format that input.format names or else in the detected one.

    The first format whose reader recognises the file's opening lines is used. A NumPy file is always recognised by its
    first bytes, whatever input.format says.
    """
    if arrays.recognises(source.head.data[:8]):
        return arrays.read(source)
    if options.format != "auto":
        return _READERS[options.format].read(source, options)
    head = [line.rstrip("\n") for line in itertools.islice(source.text(), 500)]
    return next(reader for reader in _READERS.values() if reader.recognises(head)).read(source, options)
