"""Read a table of conductivity against the loading, as a laboratory or a sweep saves it or as Python holds it.

`table.read_measurements` is the way in. The modules, in the order of its steps:

    sheets, mappings    turn a file, or a mapping of columns, into rows of cells as text
    layout              finds the headings and the rows of data among those rows
    headings, columns   tell what each heading says, and choose the columns to read
    loadings, values    turn the cells of those columns into loadings and conductivities
    doubts              warns of what may have been misread

A sweep's table has a known layout, so `sweeps` names its columns and goes straight on to the values.
"""
