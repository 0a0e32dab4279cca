"""Files of flows, written by VTK and meshio, and the cases that read them."""

import meshio
import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import (
    vtkCompositeDataSet,
    vtkMultiBlockDataSet,
    vtkUnstructuredGrid,
)

import pwg
from tests.support import meshes

LENGTH = 4
CHANNEL = {"box": [[0, 0], [LENGTH, 1]], "cells": [8, 4]}
ENDS = {
    "inlet": {"where": "x < 1e-6", "value": 0},
    "floor": {"where": "y < 1e-6", "value": "min(x, 1)"},
    "default": {"flux": 0},
}


def poiseuille(x, y):
    return np.array([6 * y * (1 - y), 0 * x])


def flow_case(mesh, velocity, boundary=ENDS, diffusion=0.02, **tables):
    """`mesh` and `velocity` may be paths."""
    if not isinstance(velocity, list | dict):
        velocity = {"file": str(velocity)}
    settings = {
        "mesh": mesh if isinstance(mesh, dict) else {"file": str(mesh)},
        "equation": {"diffusion": diffusion, "velocity": velocity},
        "boundary": boundary,
        "method": {"degree": 2},
        "adapt": {"levels": 0},
    }
    changes = {key.replace("__", "."): value for key, value in tables.items()}
    return pwg.Case.from_dict(settings).with_settings(changes)


def vtk_grid(points, kind, cells, on_cells=None, on_points=None):
    grid, places = vtkUnstructuredGrid(), vtkPoints()
    places.SetData(numpy_to_vtk(np.asarray(points, np.float32), deep=True))
    grid.SetPoints(places)
    for cell in cells:
        grid.InsertNextCell(kind, len(cell), [*map(int, cell)])
    for data, fields in ((grid.GetCellData(), on_cells), (grid.GetPointData(), on_points)):
        for name, values in (fields or {}).items():
            array = numpy_to_vtk(np.asarray(values, np.float32), deep=True)
            array.SetName(name)
            data.AddArray(array)
    return grid


def write_vtk(path, data):
    writer = {
        ".vtu": vtkIOXML.vtkXMLUnstructuredGridWriter,
        ".vtm": vtkIOXML.vtkXMLMultiBlockDataWriter,
        ".vtk": vtkIOLegacy.vtkUnstructuredGridWriter,
    }[path.suffix]()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def finite_volumes(path, velocity=poiseuille, counts=(24, 32), thin=2, **scalars):
    """The channel in hexahedra, with values on cells. A .vtm file has patches too."""
    plane, quads = meshes.grid(*counts)
    plane = plane * [LENGTH, 1]
    points = np.vstack([np.insert(plane, thin, depth, axis=1) for depth in (-0.05, 0.05)])

    def vectors(places, moves=True):
        return moves * np.insert(velocity(*places.T).T, thin, 0, axis=1)

    centres = plane[quads].mean(axis=1)
    fields = {"U": vectors(centres)} | {name: each(*centres.T) for name, each in scalars.items()}
    # Turned, so that no four nodes in a row are the front.
    cells = np.hstack([quads, quads + len(plane)])[:, [0, 4, 5, 1, 3, 7, 6, 2]]
    inside = vtk_grid(points, 12, cells, fields, {"U": 0 * points})
    if path.suffix != ".vtm":
        return write_vtk(path, inside)
    edges = np.stack([quads, np.roll(quads, -1, axis=1)], axis=2).reshape(-1, 2)
    x, y = (middles := plane[edges].mean(axis=1)).T
    patches = {"inlet": x == 0, "outlet": x == LENGTH, "floor": y == 0, "roof": y == 1}
    blocks = {"internal": inside}
    for name, flags in patches.items():
        faces = np.hstack([edges[flags], edges[flags, ::-1] + len(plane)])
        own = np.arange(faces.size).reshape(-1, 4)
        values = {"U": vectors(middles[flags], name.endswith("let"))}
        blocks[name] = vtk_grid(points[faces.ravel()], 9, own, values)
    whole = vtkMultiBlockDataSet()
    for index, (name, block) in enumerate(blocks.items()):
        whole.SetBlock(index, block)
        whole.GetMetaData(index).Set(vtkCompositeDataSet.NAME(), name)
    return write_vtk(path, whole)


def finite_elements(path, kind, velocity=poiseuille, counts=(8, 4), bend=None):
    """Values on points, of which each cell has its own."""
    plane, quads = meshes.grid(*counts)
    cells = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]) if "triangle" in kind else quads
    nodes = corners = plane[cells]
    if kind[-1] in "689":
        nodes = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
    if kind == "quad9":
        nodes = np.hstack([nodes, corners.mean(axis=1, keepdims=True)])
    s, t = nodes.reshape(-1, 2).T
    points = np.array(bend(s, t) if bend else [LENGTH * s, t])
    numbers = np.arange(len(s)).reshape(len(cells), -1)
    places = np.pad(points.T, [(0, 0), (0, 1)])
    meshio.Mesh(places, [(kind, numbers)], {"velocity": velocity(*points).T}).write(path)
    return path


def table(velocity=poiseuille, counts=(41, 21), box=((0, 0), (LENGTH, 1))):
    """[row, 4]: x, y, u and v on a grid."""
    lines = [np.linspace(*ends, count) for ends, count in zip(np.transpose(box), counts)]
    points = np.reshape(np.meshgrid(*lines), (2, -1))
    return np.vstack([points, velocity(*points)]).T


def write_table(path, rows, header="x,y,u,v", delimiter=",", decimal="."):
    lines = (delimiter.join(f"{each:.9g}".replace(".", decimal) for each in row) for row in rows)
    path.write_text("\n".join([header, *lines]) + "\n", "utf-8")
    return path
