"""Interpolates data that come with a mesh, as polynomials on the cells of that mesh."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.flows.fitting.bernstein import CellField, nodes_of, through_nodes
from pwg.flows.fitting.interpolant import Interpolant, cell_batches
from pwg.flows.fitting.recovery import adjacency, fit_quadratics, noise_model
from pwg.flows.section import Section
from pwg.mesh.build.polygons import corner_count
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import invert, locate
from pwg.mesh.geometry.maps import in_basis

_QUADRILATERAL = np.array([[-1, 1, 1, -1, 0, 1, 0, -1, 0], [-1, -1, 1, 1, -1, 0, 1, 0, 0]], float)
_TRIANGLE = np.array([[-1, 2, -1, 0.5, 0.5, -1], [-1, -1, 2, -1, 0.5, 0.5]]) / 3
"""The reference coordinates of the nodes of an element, [2, node]. Its centre is the origin."""
_POWERS = np.array([[0, 1, 0, 1, 2, 0, 2, 1, 2], [0, 0, 1, 1, 0, 2, 1, 2, 2]])
"""The exponents of the monomials, [2, monomial]. An element with n nodes takes the first n."""
_MAX_NEWTON_STEPS = 8
_CANDIDATES = 4
"""The number of boundary cells that are tried for a point just outside the mesh."""


class CellInterpolant(Interpolant):
    """Data as polynomials on the file's own cells."""

    degree = 1
    """The number of the data's spacings that one cell spans."""
    kinds: Integers | None = None
    """The `BoundaryKind` of each side, [cell, 4], if that is known."""

    def __init__(self, field: CellField, values: Floats, errors: Sequence[Floats]) -> None:
        """Take also the file's `values`, [component, place], and the field's estimated errors.

        Those are the coefficients of `CORRECTION`, `NOISE` and any `NOISE_SAMPLES`, in that order.
        """
        self.field, self.errors = field, [CellField(field.mesh, each) for each in errors]
        self.count, self.extent = values.shape[1], float(np.ptp(field.mesh.vertices, axis=0).max())
        self.value_range = np.array([values.min(axis=1), values.max(axis=1)])

    def lies_on(self, mesh: BaseMesh) -> bool:
        """Return whether `mesh` is the file's own, cell for cell."""
        own = self.field.mesh
        return all(
            first is second or np.array_equal(first, second)
            for first, second in ((mesh.cells, own.cells), (mesh.vertices, own.vertices))
        )

    def sample(self, points: Floats) -> Floats:
        cells, reference = self._located(points)
        return np.where(cells < 0, np.nan, self._entries(cells, reference[:, None])[:, :, 0])

    def sample_cells(self, mesh: BaseMesh, cells: Integers, reference: Floats) -> Floats:
        if self.lies_on(mesh):
            return self._entries(cells, reference[..., None])
        return super().sample_cells(mesh, cells, reference)

    def spacings_along(self, points: Floats, vectors: Floats) -> Floats:
        cells = self._located(points)[0]
        sides = 2 * self.field.mesh.maps.coefficients[[1, 0], [0, 1]][..., cells]
        spans = np.hypot(*in_basis(vectors.swapaxes(0, 1), *sides))
        return np.where(cells < 0, 0, self.degree * spans)

    def spacings_in_cells(self, mesh: BaseMesh) -> Floats:
        if self.lies_on(mesh):
            return np.full((2, len(mesh.cells)), float(self.degree))
        return super().spacings_in_cells(mesh)

    def boundary_kinds(self, points: Floats) -> Integers:
        if self.kinds is None:
            return super().boundary_kinds(points)
        cells, (xi, eta) = self._located(points)
        # Two meshes of one wall differ a little, so the outer tenth of a cell counts as its side.
        nearness = np.array([-eta, xi, eta, -xi]).T * (self.kinds[cells] > 0)
        is_on_side = (nearness.max(axis=1) > 0.8) & (cells >= 0)
        return self.kinds[cells, nearness.argmax(axis=1)] * is_on_side

    def _entries(self, cells: Integers, reference: Floats) -> Floats:
        """Return [entry, component, point, cell] at reference points [2, point, cell or 1]."""
        return np.array([each.at(cells, reference) for each in (self.field, *self.errors)])

    def _located(self, points: Floats) -> tuple[Integers, Floats]:
        """Return each point's cell, or -1 far outside the mesh, and its reference coordinates."""
        mesh = self.field.mesh
        cells, reference = np.full(points.shape[1], -1), np.zeros_like(points)
        point, cell, found = locate(mesh, points)
        cells[point], reference[:, point] = cell, found
        if not len(missed := np.flatnonzero(cells < 0)):
            return cells, reference
        # Two meshes of one curved wall differ a little, so the nearest cell may serve.
        tree, outer_cells = self._boundary_cells
        count = min(_CANDIDATES, len(outer_cells))
        near = outer_cells[tree.query(points[:, missed].T, [*range(1, count + 1)])[1]].ravel()
        maps = mesh.maps[near]
        targets = np.repeat(points[:, missed], count, axis=1)
        within, residual = invert(maps, targets, 1e-14 * maps.widths())
        distances = np.hypot(*residual)
        best = distances.reshape(-1, count).argmin(axis=1) + count * np.arange(len(missed))
        half_lengths = np.hypot(*maps.coefficients[[1, 0], [0, 1]].swapaxes(0, 1)).max(axis=0)
        cells[missed] = np.where(distances > half_lengths / 2, -1, near)[best]
        reference[:, missed] = within[:, best]
        return cells, reference

    @cached_property
    def _boundary_cells(self) -> tuple[Any, Integers]:
        """A search tree of the centres of the cells on the boundary, and those cells."""
        from scipy.spatial import KDTree

        cells = np.flatnonzero((self.field.mesh.across < 0).any(axis=1))
        return KDTree(self.field.mesh.maps.centres.T[cells]), cells


def finite_element_interpolant(section: Section, mesh: BaseMesh, values: Floats) -> CellInterpolant:
    """Return the finite element function with `values`, [component, point], on a section's mesh.

    Quadratic elements are taken to be exact, and so have no correction.
    """
    used, members = np.unique(
        np.concatenate([each.nodes.ravel() for each in section.elements]), return_inverse=True
    )
    points, values = section.points[used].T, values[:, used]
    sizes = np.concatenate(
        [np.full(len(each.nodes), each.nodes.shape[1]) for each in section.elements]
    )
    if is_linear := sizes.max() <= 4:
        neighbours = adjacency(len(used), np.repeat(np.arange(len(sizes)), sizes), members)
        quadratics, residuals = fit_quadratics(points, values, neighbours)
        noise = noise_model(values, residuals, neighbours)
    reference, element, first = nodes_of(2), section.base[1], 0
    found, better = np.empty((2, len(values), reference.shape[1], len(mesh.cells)))
    of_noise = np.empty(
        (len(noise) if is_linear else 0, len(values), 4, len(mesh.cells)), np.float32
    )
    for block in (np.searchsorted(used, each.nodes) for each in section.elements):
        in_block = np.flatnonzero((first <= element) & (element < first + len(block)))
        for batch in cell_batches(len(in_block), block.shape[1] * reference.shape[1]):
            cells = in_block[batch]
            nodes, targets = block[element[cells] - first].T, mesh.maps[cells].points(reference)
            weights = _shape_functions(points[:, nodes], corner_count(block), targets)
            found[..., cells] = np.einsum("npc,qnc->qpc", weights, values[:, nodes])
            if is_linear:
                at_targets = quadratics.at(nodes[:, None], targets[:, None])
                better[..., cells] = (weights * at_targets).sum(axis=1)
                at_corners = weights[:, [0, 2, 6, 8]]
                of_noise[..., cells] = np.einsum("npc,eqnc->eqpc", at_corners, noise[..., nodes])
        first += len(block)
    errors: list[Floats] = [np.zeros((len(values), 1, 1, len(mesh.cells)))] * 2
    if is_linear:
        errors = [through_nodes(better - found), *of_noise.reshape(*noise.shape[:2], 2, 2, -1)]
    interpolant = CellInterpolant(CellField(mesh, through_nodes(found)), values, errors)
    interpolant.degree = 1 if is_linear else 2
    return interpolant


def _shape_functions(nodes: Floats, corners: int, targets: Floats) -> Floats:
    """Return the shape functions of isoparametric elements at points, as [node, point, element].

    `nodes` is [2, node, element], and `targets` is [2, point, element].
    """
    count = nodes.shape[1]
    i, j = _POWERS[:, :count]
    s, t = (_TRIANGLE if corners == 3 else _QUADRILATERAL)[:, :count]
    to_terms = np.linalg.inv(s ** i[:, None] * t ** j[:, None])
    shape = np.einsum("nt,dnc->tdc", to_terms, nodes - nodes[:, :1])
    wanted, at = targets - nodes[:, :1], np.zeros_like(targets)
    for steps in range(_MAX_NEWTON_STEPS + 1):
        ones = np.ones_like(at)
        s, t = np.array([ones, at, at * at]).swapaxes(0, 1)
        by_s, by_t = np.array([0 * at, ones, 2 * at]).swapaxes(0, 1)
        monomials = s[i] * t[j]
        here, along_s, along_t = (
            np.einsum("tpc,tdc->dpc", each, shape)
            for each in (monomials, by_s[i] * t[j], s[i] * by_t[j])
        )
        step = in_basis(wanted - here, along_s, along_t)
        if steps and np.abs(step).max() < 1e-9:
            break
        at += step
    return np.einsum("nt,tpc->npc", to_terms, monomials)
