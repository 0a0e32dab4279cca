"""Rows along the contours of the distance from a curve."""

import numpy as np
import pytest

from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.contours import cut_contours
from pwg.mesh.build.validity import check_mesh
from pwg.mesh.cutting.along_curve import cut_within
from pwg.mesh.cutting.curves import Segment, SmoothCurve
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import cross

LEVELS = 1e-5 * np.array([[1, 2.5, 5, 10]])


def area(mesh):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    reference = np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    return (np.outer(weights, weights).ravel() @ cross(*mesh.maps.tangents(reference))).sum()


@pytest.mark.parametrize("seed", range(12))
def test_rows_are_thin_all_along_a_random_arc_or_line(seed):
    random = np.random.default_rng(seed)
    mesh = box_mesh(*(np.linspace(0, 1, count) for count in random.integers(3, 9, 2)))
    turn, radius = random.uniform(0, 2 * np.pi), random.uniform(0.7, 3)
    angles = turn + np.linspace(-0.9, 0.9, 200) / radius
    points = complex(*random.uniform(0.4, 0.6, 2)) + radius * (
        np.exp(1j * angles) - np.exp(1j * turn)
    )
    points, tangents = (
        np.array([points.real, points.imag]),
        np.array([-np.sin(angles), np.cos(angles)]),
    )
    curve = SmoothCurve(points, tangents) if seed % 3 else Segment(points[:, 0], points[:, -1])
    cut = cut_within(mesh, curve, 0.0, 1000)[0].mesh

    graded = cut_contours(cut, lambda at: np.abs(curve.project(at)[1])[None], LEVELS).mesh
    check_mesh("rows", graded)
    assert area(graded) == pytest.approx(1, abs=1e-12)
    on_curve, along = curve.at(np.linspace(0, curve.length, 500))
    for offset in (-5e-6, 5e-6, 3e-5):
        point, cell, reference = locate(graded, on_curve + offset * along[::-1] * [[-1], [1]])
        spans = graded.maps[cell].tangents(reference[:, None])
        widths = 2 * sum(np.abs(cross(along[:, point], each[:, 0])) for each in spans)
        assert len(point) > 200 and np.median(widths) < 3 * abs(offset) and widths.max() < 1e-3


def test_the_strip_between_two_close_lines_gets_rows_from_both():
    heights = np.array([0.5, 0.503])
    mesh = box_mesh(np.linspace(0, 1, 4), np.array([0, *heights, 1]))
    levels = np.vstack([LEVELS, LEVELS])
    graded = cut_contours(mesh, lambda at: np.abs(at[1] - heights[:, None]), levels).mesh
    _, cells, _ = locate(graded, np.array([[0.5, 0.5], [0.5 + 5e-6, 0.503 - 5e-6]]))
    assert graded.maps.widths()[cells] == pytest.approx(1e-5)
