"""Small Gmsh files for tests. Each maker writes to `path` and returns it.

Further keywords go to `write_msh`: `order`, `version`, `binary`.
"""

import struct
from itertools import count

import numpy as np

SQUARE_SIDES = {
    "left": lambda x, y: x == 0,
    "right": lambda x, y: x == 1,
    "bottom": lambda x, y: y == 0,
    "top": lambda x, y: y == 1,
}
_TYPES = {(1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 6): 9, (2, 4): 3, (2, 8): 16, (2, 9): 10}


def grid(columns, rows):
    """The points and the quadrilaterals of an even grid on the unit square."""
    x, y = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    first = np.add.outer(np.arange(rows) * (columns + 1), np.arange(columns)).reshape(-1, 1)
    return np.stack([x.ravel(), y.ravel()], 1), first + np.array([0, 1, columns + 2, columns + 1])


def rotation(degrees):
    """The map that turns the plane about the origin."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return lambda x, y: (cos * x - sin * y, sin * x + cos * y)


def distorted_square(path, n=4, *, degrees=0, seed=0, **options):
    """The unit square in n × n uneven quadrilaterals, each numbered from a random corner.

    It has sides left, right, bottom and top, and is then turned about the origin.
    """
    random = np.random.default_rng(seed)
    points, cells = _shaken_grid(n, random)
    cells = [np.roll(cell, random.integers(4))[:: random.choice([-1, 1])] for cell in cells]
    return write_msh(path, points, cells, SQUARE_SIDES, bend=rotation(degrees), **options)


def unstructured_square(path, n=4, *, degrees=0, seed=0, triangles=0.3, **options):
    """Like `distorted_square`, but a share of the quadrilaterals is two triangles each."""
    random = np.random.default_rng(seed)
    points, quadrilaterals = _shaken_grid(n, random)
    cells = []
    for cell in quadrilaterals:
        cell = np.roll(cell, random.integers(4))
        cells += [cell[:3], cell[[2, 3, 0]]] if random.random() < triangles else [cell]
    return write_msh(path, points, cells, SQUARE_SIDES, bend=rotation(degrees), **options)


def triangle_square(path, n=3, **options):
    """The unit square in triangles alone."""
    return unstructured_square(path, n, triangles=1, **options)


def annulus(path, around=12, across=2, *, radii=(1.0, 2.0), order=2, **options):
    """A ring of curved cells about the origin, with sides inner and outer."""

    def bend(s, t):
        radius, angle = radii[0] + s * (radii[1] - radii[0]), 2 * np.pi * (t % 1)
        return radius * np.cos(angle), radius * np.sin(angle)

    sides = {"inner": lambda s, t: s == 0, "outer": lambda s, t: s == 1}
    return write_msh(path, *grid(across, around), sides, bend=bend, order=order, **options)


def disc(path, **options):
    """The unit disc in five cells, four of them curved, with the side rim."""
    outer = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    cells = [[4, 5, 6, 7]] + [[i, (i + 1) % 4, 4 + (i + 1) % 4, 4 + i] for i in range(4)]

    def reach(x, y):
        return np.maximum(abs(x), abs(y))

    def bend(x, y):
        roundness = np.clip(2 * reach(x, y) - 1, 0, 1)
        scale = (1 - roundness) * 0.8 + roundness * reach(x, y) / np.maximum(np.hypot(x, y), 0.1)
        return scale * x, scale * y

    rim = {"rim": lambda x, y: reach(x, y) == 1}
    return write_msh(path, [*outer, *outer / 2], cells, rim, bend=bend, order=2, **options)


def l_shape(path, n=2, **options):
    """(-1, 1)² without the quadrant x > 0, y < 0; n × n cells a quadrant; sides notch and rim."""
    points, cells = grid(2 * n, 2 * n)
    points = 2 * points - 1
    x, y = points[cells].mean(axis=1).T
    sides = {
        "notch": lambda x, y: (x == 0 and y < 0) or (y == 0 and x > 0),
        "rim": lambda x, y: max(abs(x), abs(y)) == 1,
    }
    return write_msh(path, points, cells[(x < 0) | (y > 0)], sides, **options)


def two_regions(path, n=4, **options):
    """The unit square with regions west and east, its four sides, and the inner curve middle."""
    sides = SQUARE_SIDES | {"middle": lambda x, y: x == 0.5}
    regions = {"west": lambda x, y: x < 0.5, "east": lambda x, y: x > 0.5}
    return write_msh(path, *grid(n, n), sides, regions, **options)


def write_msh(
    path,
    points,
    cells,
    curves=None,
    regions=None,
    *,
    bend=lambda x, y: (x, y),
    order=1,
    centres=True,
    merge=True,
    version="4.1",
    binary=False,
):
    """Write cells, which are lists of 3 or 4 indices into `points`.

    `curves` and `regions` map a group's name, or its number, to a test of the centre of an edge or
    a cell. `bend` then moves all nodes, and with `merge` those that coincide become one.
    """
    points = np.asarray(points, float)
    nodes = {}

    def node(corners):
        place = tuple(float(value) for value in bend(*points[sorted(corners)].mean(axis=0)))
        key = place if merge else tuple(sorted(corners))
        return nodes.setdefault(key, (len(nodes) + 1, place))[0]

    def element(corners, parts):
        return [node(part) for part in [[c] for c in corners] + (parts if order == 2 else [])]

    def edges(cell):
        return list(zip(cell, np.roll(cell, -1)))

    numbers, names, entities = count(1), [], {}
    all_edges = sorted({tuple(sorted(edge)) for cell in cells for edge in edges(cell)})
    for dimension, shapes, groups in ((1, all_edges, curves or {}), (2, cells, regions or {})):
        tags = {key: key if isinstance(key, int) else next(numbers) for key in groups}
        names += [f'{dimension} {tag} "{key}"' for key, tag in tags.items() if key != tag]
        for shape in shapes:
            centre = points[list(shape)].mean(axis=0)
            own = tuple(tags[key] for key, holds in groups.items() if holds(*centre))
            if dimension == 2:
                made = element(shape, edges(shape) + [shape] * (centres and len(shape) == 4))
            elif own:
                made = element(shape, [shape])
            else:
                continue
            entities.setdefault((dimension, _TYPES[dimension, len(made)], own), []).append(made)

    def row(codes, *values):
        if binary:
            return struct.pack("=" + codes, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    head = f"{version} {int(binary)} 8\n".encode() + struct.pack("=i", 1) * binary
    sections = {"MeshFormat": head}
    if names:
        sections["PhysicalNames"] = "\n".join([str(len(names)), *names]).encode()
    places = [place for _, place in nodes.values()]
    sections |= (_format_4 if version == "4.1" else _format_2)(row, places, entities, binary)
    with open(path, "wb") as file:
        for name, body in sections.items():
            body = body if binary else body.rstrip(b"\n")
            file.write(b"$%b\n%b\n$End%b\n" % (name.encode(), body, name.encode()))
    return path


def _shaken_grid(n, random):
    points, cells = grid(n, n)
    return points + random.uniform(-0.22, 0.22, points.shape) / n * (points % 1 > 0), cells


def _format_4(row, places, entities, binary):
    dimensions = [dimension for dimension, _, _ in entities]
    listed = [row("4Q", 0, dimensions.count(1), dimensions.count(2), 0)]
    total, number = sum(map(len, entities.values())), count(1)
    elements = [row("4Q", len(entities), total, 1, total)]
    for tag, ((dimension, kind, groups), members) in enumerate(entities.items(), 1):
        listed.append(row(f"i6dQ{len(groups)}iQ", tag, *[0] * 6, len(groups), *groups, 0))
        elements.append(row("3iQ", dimension, tag, kind, len(members)))
        elements += [row(f"{len(nodes) + 1}Q", next(number), *nodes) for nodes in members]
    nodes = [row("4Q", 1, len(places), 1, len(places)), row("3iQ", 2, tag, 0, len(places))]
    nodes += [row("Q", tag + 1) for tag in range(len(places))]
    nodes += [row("3d", *place, 0) for place in places]
    return {"Entities": b"".join(listed), "Nodes": b"".join(nodes), "Elements": b"".join(elements)}


def _format_2(row, places, entities, binary):
    elements = []
    for tag, ((_, kind, groups), members) in enumerate(entities.items(), 1):
        for group in groups or [0]:
            for nodes in members:
                number = len(elements) + 1
                values = [*((kind, 1, 2, number) if binary else (number, kind, 2)), group, tag]
                elements.append(row(f"{len(values) + len(nodes)}i", *values, *nodes))
    nodes = [row("i3d", tag, *place, 0) for tag, place in enumerate(places, 1)]
    return {
        "Nodes": b"%d\n" % len(nodes) + b"".join(nodes),
        "Elements": b"%d\n" % len(elements) + b"".join(elements),
    }
