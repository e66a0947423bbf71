"""The paper's two steps on each patch, in Numba.

Step 1 reads a particular solution off the residuals and balances its fluxes along a spanning
tree of the patch. Step 2 minimises over the divergence-free fields: one for each cycle of that
tree, each higher facet moment and each bubble. This needs no ring structure, so it serves 2D
and 3D, grown patches and any mix of supports. The arrays are described in `workspace`.
"""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from equilibrate.kernels import geometry, skyline
from equilibrate.kernels.jit import count, inlined, kernel, step
from equilibrate.kernels.simd import add_product, lane_sum, load, splat, store, times
from equilibrate.kernels.skyline import Skyline, padded, place
from equilibrate.patches import INTERIOR, Neighbourhood, Patches, simplex
from equilibrate.patches.connectivity import number_nodes
from equilibrate.reconstruction.fields import CellFields
from equilibrate.reconstruction.raviart_thomas import Reference, reference
from equilibrate.reconstruction.residuals import SortedLoads, residuals
from equilibrate.reconstruction.sizes import Sizes, sizes_for
from equilibrate.reconstruction.workspace import CLOSED, GROUND, Basis, Cells, Patch, allocate


def equilibrate_compiled(
    near: Neighbourhood, patches: Patches, degree: int, fields: CellFields, loads: SortedLoads
) -> tuple[ndarray, float]:
    """sigma^Delta as (owned cell, dim, dim, mode), and this rank's squared defect. Collective."""
    dim = near.dim
    sizes, tables = sizes_for(dim, degree), reference(dim, degree)
    nodes = near.cells
    if degree > 1:
        nodes = number_nodes(near.cells, near.stars, simplex.lattice(dim, degree) > 0)
    if patches.cramped.any():  # one node, so only constant rotations
        nodes = nodes.copy()
        for p in np.flatnonzero(patches.cramped):
            body = patches.cells[patches.starts[p] : patches.starts[p + 1]]
            nodes[body] = nodes[body].min()
    mu = near.extended(np.array(fields.mu))
    cells = Cells(near.x, near.cells, near.neighbours, near.supports, nodes, mu)
    total = np.zeros((len(near.cells), dim, count(sizes.stress)))
    defect = _equilibrate(
        sizes,
        tables,
        cells,
        patches,
        *residuals(near, degree, fields.stress, loads),
        *allocate(near, patches, cells, tables),
        total,
    )
    correction = np.empty((near.owned_cells, dim, dim, count(sizes.cell_above)))
    _as_polynomials(sizes, tables.polynomials, cells, near.collect(total), correction)
    return correction, defect


@kernel
def _equilibrate(
    sizes: Sizes,
    tables: Reference,
    cells: Cells,
    patches: Patches,
    in_volume: ndarray,
    on_facets: ndarray,
    patch: Patch,
    basis: Basis,
    systems: tuple[Skyline, ...],
    schur: Skyline,
    total: ndarray,
) -> float:
    dim, width = count(sizes.dim), count(sizes.stress)
    defect = 0.0
    for p in range(len(patches.starts) - 1):
        first, n = patches.starts[p], patches.starts[p + 1] - patches.starts[p]
        nodes, rows = _enter(sizes, cells, patches.cells, first, n, patch)
        _particular(sizes, tables, patches.hats, first, n, in_volume, on_facets, patch)
        rotations = dim * (dim - 1) // 2 * nodes
        skyline.clear(schur, rotations)
        for row in range(0, dim, rows):
            _span_tree(sizes, cells, patch, n, row, basis)
            defect += _balance(sizes, basis, n, row, rows, patch)
            _divergence_free(sizes, tables.free, n, row, basis)
            _assemble(sizes, tables, patch, basis, n, nodes, row, rows, systems[row])
        _skew_moments(sizes, tables.moments, n, nodes, patch)
        for i in range(dim):
            group = i if rows == 1 else 0
            _condense(sizes, systems[group], padded(basis.sizes[group]), nodes, i, schur, patch)
        skyline.eliminate(schur, padded(rotations), rotations)
        skyline.forward(schur, padded(rotations), patch.rotations)
        skyline.backward(schur, padded(rotations), rotations, patch.rotations)
        for i in range(dim):
            group = i if rows == 1 else 0
            _minimise(sizes, systems[group], basis, group, n, nodes, i, patch)

        _skew_moments(sizes, tables.moments, n, nodes, patch)
        stiffness = 0.0
        for t in range(np.uint64(n)):
            c = patch.cells[t]
            stiffness += cells.mu[c] * geometry.volume(
                geometry.edges(cells.x, cells.vertices, c, dim), dim
            )
            for j in range(0, dim * width, 4):
                at = np.int64(c) * dim * width + j
                own = load(patch.stress, np.int64(t) * dim * width + j)
                store(total, at, add_product(load(total, at), own, splat(1.0)))
            patch.position[c] = -1
            for a in range(count(sizes.cell)):
                patch.slot[np.uint32(cells.nodes[c, a])] = -1
        for r in range(rotations):
            defect += patch.rotations[r] ** 2 / stiffness
    return defect


@inlined
def _enter(
    sizes: Sizes, cells: Cells, members: ndarray, first: int, n: int, patch: Patch
) -> tuple[int, int]:
    """Number the patch's cells and nodes. Returns the number of nodes and of rows in a group."""
    dim = count(sizes.dim)
    nodes, rows = 0, dim
    for t in range(np.uint64(n)):
        c = np.uint32(members[first + t])
        patch.cells[t], patch.position[c] = c, t
        for a in range(count(sizes.cell)):
            node = np.uint32(cells.nodes[c, a])
            slot = patch.slot[node]
            patch.slot[node] = patch.nodes[t, a] = nodes if slot < 0 else slot
            nodes += slot < 0
        for f in range(dim + 1):
            if 0 < cells.supports[c, f] < (1 << dim) - 1:
                rows = 1
        edges = geometry.edges(cells.x, cells.vertices, c, dim)
        weight, pair = 1.0 / (cells.mu[c] * abs(geometry.determinant(edges))), 0
        for a in range(dim):
            for b in range(dim):
                patch.edges[t, a, b] = edges[a][b]
                if a <= b:
                    patch.metric[t, pair] = weight * geometry.dot(edges[a], edges[b])
                    pair += 1
    return nodes, rows


@inlined
def _particular(
    sizes: Sizes,
    tables: Reference,
    hats: ndarray,
    first: int,
    n: int,
    in_volume: ndarray,
    on_facets: ndarray,
    patch: Patch,
) -> None:
    """Meet the jumps and all of the divergence but its mean, which goes to `patch.excess`."""
    dim, modes = count(sizes.dim), count(sizes.facet)
    for t in range(np.uint64(n)):
        c, mask = patch.cells[t], hats[first + t]
        for i in range(dim):
            outflow = 0.0
            for f in range(dim + 1):
                for m in range(modes):
                    moment = 0.0
                    for s in range(count(sizes.facet_above)):
                        moment += tables.facet_hats[mask, f, m, s] * on_facets[c, i, f, s]
                    patch.stress[t, i, f * modes + m] = moment
                    outflow += moment if m == 0 else 0.0
            for bubble in range((dim + 1) * modes, tables.free):
                patch.stress[t, i, bubble] = 0.0
            for m in range(count(sizes.cell)):
                moment = 0.0
                for s in range(count(sizes.cell_above)):
                    moment += tables.cell_hats[mask, m, s] * in_volume[c, i, s]
                if m == 0:
                    patch.excess[t, i] = moment - outflow
                else:
                    patch.stress[t, i, np.uint64(tables.free + m - 1)] = moment


@inlined
def _span_tree(sizes: Sizes, cells: Cells, patch: Patch, n: int, row: int, basis: Basis) -> None:
    """Grow a forest from the sides where `row` is free, or else from the first cell."""
    dim, reached = count(sizes.dim), 0
    for t in range(np.uint64(n)):
        c = patch.cells[t]
        basis.depth[t] = basis.parent[t] = -1
        for f in range(dim + 1):
            across, support = cells.neighbours[c, f], cells.supports[c, f]
            lead = CLOSED
            if across >= 0:
                s = patch.position[np.uint32(across >> 2)]
                lead = 4 * s + (across & 3) if s >= 0 else CLOSED
            elif support != INTERIOR and support >> row & 1:
                lead, basis.parent[t] = GROUND, f
            basis.leads[t, f] = lead
        if basis.parent[t] >= 0:
            basis.order[reached], basis.depth[t] = t, 0
            reached += 1
    for head in range(n):
        if head == reached:
            root = 0
            while basis.depth[root] >= 0:
                root += 1
            basis.order[reached], basis.depth[root] = root, 0
            reached += 1
        t = basis.order[head]
        for f in range(dim + 1):
            lead = basis.leads[t, f]
            s = np.uint32(lead >> 2)
            if lead >= 0 and basis.depth[s] < 0:
                basis.order[reached], basis.parent[s], basis.depth[s] = (
                    s,
                    lead & 3,
                    basis.depth[t] + 1,
                )
                reached += 1


@inlined
def _balance(sizes: Sizes, basis: Basis, n: int, row: int, rows: int, patch: Patch) -> float:
    """Pass each cell's excess to its parent. Returns the energy of what floating roots keep."""
    modes, defect = count(sizes.facet), 0.0
    for index in range(n - 1, -1, -1):
        t = basis.order[index]
        f = basis.parent[t]
        for i in range(np.uint64(row), np.uint64(row + rows)):
            excess = patch.excess[t, i]
            if f < 0:
                defect += patch.metric[t, 0] * excess**2
                continue
            patch.stress[t, i, np.uint64(f * modes)] += excess
            lead = basis.leads[t, np.uint32(f)]
            if lead >= 0:
                patch.stress[np.uint32(lead >> 2), i, (lead & 3) * modes] -= excess
                patch.excess[np.uint32(lead >> 2), i] += excess
    return defect


@inlined
def _append(basis: Basis, group: int, t: int, field: int, coefficient: int, sign: float) -> None:
    g, at = np.uint64(group), np.uint64(t)
    e = basis.lengths[g, at]
    basis.entries[g, at, e, 0], basis.entries[g, at, e, 1] = field, coefficient
    basis.signs[g, at, e] = sign
    basis.lengths[g, at] = e + 1


@inlined
def _divergence_free(sizes: Sizes, free: int, n: int, group: int, basis: Basis) -> None:
    """List the divergence-free fields cell by cell, each list in ascending order."""
    dim, modes, field = count(sizes.dim), count(sizes.facet), 0
    for t in range(n):
        basis.lengths[group, t] = 0
    for t in range(n):
        for bubble in range((dim + 1) * modes, free):
            _append(basis, group, t, field, bubble, 1.0)
            field += 1
        for f in range(dim + 1):
            lead = basis.leads[t, f]
            if lead == CLOSED or lead > 4 * t:
                continue
            s, twin = lead >> 2, lead & 3
            in_tree = basis.parent[t] == f or (lead >= 0 and basis.parent[s] == twin)
            for m in range(1 if in_tree else 0, modes):
                _append(basis, group, t, field, f * modes + m, 1.0)
                if lead >= 0:
                    _append(basis, group, s, field, twin * modes + m, -1.0)
                if m == 0:
                    _close_cycle(basis, group, modes, field, t, s)
                field += 1
    basis.sizes[group] = field


@inlined
def _close_cycle(basis: Basis, group: int, modes: int, field: int, source: int, sink: int) -> None:
    """Lead a unit flux from `source` to `sink` back through the tree; -1 is the ground."""
    sign = 1.0
    while source != sink:
        if source < 0 or (sink >= 0 and basis.depth[sink] > basis.depth[source]):
            source, sink, sign = sink, source, -sign
        f = basis.parent[source]
        _append(basis, group, source, field, f * modes, -sign)
        lead = basis.leads[source, f]
        source = lead >> 2
        if lead >= 0:
            _append(basis, group, source, field, (lead & 3) * modes, sign)


@inlined
def _dot(a: ndarray, i: int, b: ndarray, j: int, width: int) -> float:
    total = splat(0.0)
    for s in range(0, width, 4):
        total = add_product(total, load(a, i + s), load(b, j + s))
    return lane_sum(total)


@step
def _assemble(
    sizes: Sizes,
    tables: Reference,
    patch: Patch,
    basis: Basis,
    n: int,
    nodes: int,
    row: int,
    rows: int,
    system: Skyline,
) -> None:
    """Build and eliminate a group's mass matrix, bordered by its moments and right-hand sides.

    The columns are the fields, then (direction, node), then the rows of the stress.
    """
    dim, width, group = count(sizes.dim), count(sizes.stress), np.uint64(row)
    pairs, pivots = dim * (dim + 1) // 2, padded(basis.sizes[group])
    size = pivots + dim * nodes + dim
    values, base, mass_row = system.values, system.base, patch.mass_row
    skyline.clear(system, size)
    for t in range(np.uint64(n)):
        length = basis.lengths[group, t]
        for e in range(length):
            field, coefficient = basis.entries[group, t, e, 0], basis.entries[group, t, e, 1]
            sign = basis.signs[group, t, e]
            for j in range(0, width, 4):
                entry = splat(0.0)
                for pair in range(pairs):
                    part = load(tables.mass, (coefficient * pairs + pair) * width + j)
                    entry = add_product(entry, part, splat(sign * patch.metric[t, pair]))
                store(mass_row, j, entry)
            for o in range(length):
                other = basis.entries[group, t, o, 0]
                if other >= field:
                    term = basis.signs[group, t, o] * mass_row[basis.entries[group, t, o, 1]]
                    values[place(base, field, other)] += term
            for i in range(row, row + rows):
                term = _dot(mass_row, 0, patch.stress, (np.int64(t) * dim + i) * width, width)
                values[place(base, field, size - dim + i)] += term
            for node in range(count(sizes.cell)):
                for j in range(dim):
                    term = 0.0
                    for a in range(dim):
                        term += patch.edges[t, a, j] * tables.moments[node, a, coefficient]
                    column = pivots + j * nodes + patch.nodes[t, node]
                    values[place(base, field, column)] += sign * term
    skyline.eliminate(system, pivots, size)


@inlined
def _skew_moments(sizes: Sizes, moments: ndarray, n: int, nodes: int, patch: Patch) -> None:
    """Put minus the skew part's moments against the rotations into `patch.rotations`."""
    dim, width = count(sizes.dim), count(sizes.stress)
    for r in range(padded(dim * (dim - 1) // 2 * nodes)):
        patch.rotations[r] = 0.0
    for t in range(np.int64(n)):
        for i in range(dim):
            for j in range(i + 1, dim):
                for node in range(count(sizes.cell)):
                    total = splat(0.0)
                    for s in range(0, width, 4):
                        for a in range(dim):
                            upper = load(patch.stress, (t * dim + i) * width + s)
                            lower = load(patch.stress, (t * dim + j) * width + s)
                            skew = times(lower, splat(patch.edges[t, a, i]))
                            skew = add_product(skew, upper, splat(-patch.edges[t, a, j]))
                            weights = load(moments, (node * dim + a) * width + s)
                            total = add_product(total, skew, weights)
                    r = np.uint64((i + j - 1) * nodes + patch.nodes[t, node])
                    patch.rotations[r] += lane_sum(total)


@inlined
def _condense(
    sizes: Sizes, system: Skyline, pivots: int, nodes: int, i: int, schur: Skyline, patch: Patch
) -> None:
    """Add row i to the system for the rotations. Entry (i, j) turns in plane i + j - 1."""
    dim = count(sizes.dim)
    for j in range(dim):
        if j == i:
            continue
        for a in range(nodes):
            source, target = pivots + j * nodes + a, (i + j - 1) * nodes + a
            term = system.values[place(system.base, source, pivots + dim * nodes + i)]
            patch.rotations[np.uint64(target)] -= term if i < j else -term
            for other in range(j, dim):
                sign = 1.0 if (i < j) == (i < other) else -1.0
                for b in range(a if other == j else 0, nodes if other != i else 0):
                    term = system.values[place(system.base, source, pivots + other * nodes + b)]
                    column = (i + other - 1) * nodes + b
                    schur.values[place(schur.base, target, column)] += sign * term


@inlined
def _minimise(
    sizes: Sizes,
    system: Skyline,
    basis: Basis,
    group: int,
    n: int,
    nodes: int,
    i: int,
    patch: Patch,
) -> None:
    """Add the divergence-free field that the rotations call for to row i."""
    dim, pivots, x = count(sizes.dim), padded(basis.sizes[group]), patch.unknowns
    size = pivots + dim * nodes + dim
    for index in range(0, size, 4):
        store(x, index, splat(0.0))
    for j in range(dim):
        for a in range(nodes if j != i else 0):
            rotation = patch.rotations[np.uint64((i + j - 1) * nodes + a)]
            x[np.uint64(pivots + j * nodes + a)] = rotation if i < j else -rotation
    x[size - dim + i] = 1.0
    skyline.backward(system, pivots, size, x)
    g, row = np.uint64(group), np.uint64(i)
    for t in range(np.uint64(n)):
        for e in range(basis.lengths[g, t]):
            amount = basis.signs[g, t, e] * x[basis.entries[g, t, e, 0]]
            patch.stress[t, row, basis.entries[g, t, e, 1]] += amount


@kernel
def _as_polynomials(
    sizes: Sizes, polynomials: ndarray, cells: Cells, coefficients: ndarray, out: ndarray
) -> None:
    """The Piola map: (cell, row, coefficient) -> (cell, row, column, mode)."""
    dim, width, modes = count(sizes.dim), count(sizes.stress), count(sizes.cell_above)
    for c in range(len(out)):
        edges = geometry.edges(cells.x, cells.vertices, c, dim)
        scale = 1.0 / abs(geometry.determinant(edges))
        for i in range(dim):
            for m in range(modes):
                for a in range(dim):
                    at = (c * dim + i) * width
                    value = scale * _dot(
                        polynomials, (a * modes + m) * width, coefficients, at, width
                    )
                    for j in range(dim):
                        out[c, i, j, m] = (out[c, i, j, m] if a else 0.0) + edges[a][j] * value
