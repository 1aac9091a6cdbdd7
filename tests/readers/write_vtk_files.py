"""Save one small set of lines with VTK's own writers, in all the ways that tests/data/vtk holds.

It needs the package vtk, which cpct does not: python tests/readers/write_vtk_files.py
"""

from pathlib import Path

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk

FOLDER = Path(__file__).parents[1] / "data" / "vtk"
# Two lines that cross at the point 1, and one apart. The last point is a vertex cell, and on no line.
POINTS = [[0, 0, 0], [3, 4, 0], [3, 4, 12], [3, 0, 3], [3, 6, 0], [7, 7, 7], [7, 7, 8.5], [1, 1, 1]]
LINES = [[0, 1, 2], [3, 1, 4], [5, 6]]


def array(name, values, kind):
    made = numpy_to_vtk(np.array(values, kind), deep=True)
    made.SetName(name)
    return made


def texts(name, words):
    made = vtk.vtkStringArray()
    made.SetName(name)
    for word in words:
        made.InsertNextValue(word)
    return made


def polygonal_data():
    data = vtk.vtkPolyData()
    data.SetPoints(vtk.vtkPoints())
    data.GetPoints().SetData(array("Points", POINTS, "f4"))
    data.GetPoints().GetData().GetRange(-1)  # which makes the writers add metadata
    data.SetVerts(vtk.vtkCellArray())
    data.GetVerts().InsertNextCell(1, [7])
    data.SetLines(vtk.vtkCellArray())
    for line in LINES:
        data.GetLines().InsertNextCell(len(line), line)
    data.GetFieldData().AddArray(texts("about", ["two words", "", "long " * 30]))
    data.GetPointData().SetVectors(array("velocity", POINTS, "f8"))
    data.GetPointData().SetScalars(array("Radius", [0.5] * 5 + [0.25] * 3, "f8"))
    data.GetPointData().AddArray(array("grey value", range(8), "u2"))
    data.GetCellData().SetScalars(array("colour", [[10, 32, 64]] * 4, "u1"))
    data.GetCellData().AddArray(texts("remark", "abcd"))
    data.GetCellData().AddArray(array("type", [9, 1, 1, 2], "i8"))
    return data


def save(writer, data, name, **settings):
    for key, value in settings.items():
        getattr(writer, f"Set{key}")(value)
    writer.SetInputData(data)
    writer.SetFileName(str(FOLDER / name))
    writer.Write()


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    lines = polygonal_data()
    converter = vtk.vtkAppendFilter()
    converter.AddInputData(lines)
    converter.Update()
    grid = converter.GetOutput()
    for version in (42, 51):
        for form, number in (("ascii", 1), ("binary", 2)):
            options = {"FileVersion": version, "FileType": number}
            save(vtk.vtkPolyDataWriter(), lines, f"lines-{version}-{form}.vtk", **options)
            save(vtk.vtkUnstructuredGridWriter(), grid, f"grid-{version}-{form}.vtk", **options)
    for name, options in {
        "ascii": {"DataMode": 0},
        "base64": {"DataMode": 1, "CompressorType": 0},
        "base64-zlib": {"DataMode": 1, "BlockSize": 32},
        "appended": {"HeaderType": 64},
        "raw": {"EncodeAppendedData": 0, "CompressorType": 0, "ByteOrder": 0},
        "raw-lzma": {"EncodeAppendedData": 0, "CompressorType": 3},
        "lz4": {"CompressorType": 2},
    }.items():
        save(vtk.vtkXMLPolyDataWriter(), lines, f"lines-{name}.vtp", **options)
    save(vtk.vtkXMLUnstructuredGridWriter(), grid, "grid-appended.vtu")
    save(vtk.vtkXMLUnstructuredGridWriter(), grid, "grid-ascii.vtu", DataMode=0)
