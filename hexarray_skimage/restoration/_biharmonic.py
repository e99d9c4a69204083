"""The values of unknown cells that make the sum of the squared Laplacians least.

A few are found by elimination. Many are found by conjugate gradients with a multigrid cycle, whose
coarse functions are those of Loop's subdivision: smooth enough to have a Laplacian.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from hexarray.engine import kernel, require_memory

Solver = Callable[[np.ndarray], np.ndarray]

_MOST_ELIMINATED = 5000
_RESIDUAL = 1e-12
_MOST_ITERATIONS = 300
_BYTES_PER_CELL = 1200


def solve(
    diamond: Any, r: np.ndarray, q: np.ndarray, values: np.ndarray, links: np.ndarray | None = None
) -> np.ndarray:
    """Replace the NaN among `values` wherever neighbours lead to a known cell.

    The cells are sorted by `diamond`, `r` and `q`. `links` pairs the indices of further neighbours.
    """
    unknown = np.isnan(values)
    if unknown.all() or not unknown.any():
        return values
    require_memory(
        _BYTES_PER_CELL * len(values),
        f"filling {unknown.sum():,} masked cells at once",
        "mask only the holes that matter, or fill a coarser level of the image",
    )
    touching = _adjacency(diamond, r, q, links)
    count, group = csgraph.connected_components(touching, directed=False)
    known = np.bincount(group[~unknown], minlength=count)
    # Each hole is solved about its own mean, so that an offset costs no digits.
    means = (np.bincount(group[~unknown], values[~unknown], count) / np.maximum(known, 1))[group]
    sought = unknown & (known[group] > 0)
    result = values.copy()
    if sought.any():
        laplacian = sparse.diags_array(touching.sum(axis=1)).tocsr() - touching
        rows = laplacian[sought]
        forces = -(rows @ (laplacian @ np.where(unknown, 0, values - means)))
        matrix = (rows @ rows.T).tocsr()
        cycle = _multigrid(matrix, touching, sought, r, q)
        result[sought] = means[sought] + _solution(matrix, forces, cycle)
    return result


def _adjacency(diamond: Any, r: np.ndarray, q: np.ndarray, links: np.ndarray | None) -> Any:
    width = np.ptp(q) + 2
    keys = (diamond * (np.ptp(r) + 2) + r) * width + q
    pairs = [] if links is None else [links]
    for step in (1, width - 1, width):
        other = np.searchsorted(keys, keys + step).clip(max=len(keys) - 1)
        found = np.flatnonzero(keys[other] == keys + step)
        pairs.append(np.stack([found, other[found]]))
    ends = np.concatenate(pairs, axis=1).astype(np.int32)
    one_way = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(keys),) * 2)
    return one_way + one_way.T


def _solution(matrix: Any, forces: np.ndarray, cycle: Solver) -> np.ndarray:
    if matrix.shape[0] <= _MOST_ELIMINATED:
        return cycle(forces)
    guess = linalg.LinearOperator(matrix.shape, cycle, dtype=float)
    found, failed = linalg.cg(matrix, forces, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS, M=guess)
    # Thin, winding holes defeat the coarse levels, and are what elimination is good at.
    return _eliminated(matrix)(forces) if failed else found


def _eliminated(matrix: Any) -> Solver:
    options = {"SymmetricMode": True}
    return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def _multigrid(matrix: Any, touching: Any, sought: np.ndarray, r: Any, q: Any) -> Solver:
    """A rough inverse of `matrix`, whose rows are the `sought` among the cells."""
    if matrix.shape[0] <= _MOST_ELIMINATED:
        return _eliminated(matrix)
    coarse = (r % 2 == 0) & (q % 2 == 0)
    identity = sparse.eye_array(len(r), format="csr")
    linear = _averaging((touching + identity)[:, coarse])
    spread = _averaging((touching + 2 * identity)[sought] @ linear)[:, sought[coarse]]
    below: Solver = np.asarray
    if spread.shape[1]:
        joined = (linear.T @ linear).tocsr()
        joined = ((joined - sparse.diags_array(joined.diagonal())) > 0).astype(float)
        smaller = spread.T.tocsr() @ (matrix @ spread)
        below = _multigrid(smaller, joined, sought[coarse], r[coarse] // 2, q[coarse] // 2)
    return partial(_cycle, matrix, 1 / matrix.diagonal(), spread, below)


def _averaging(weights: Any) -> Any:
    totals = weights.sum(axis=1)
    return sparse.diags_array(1 / np.where(totals > 0, totals, 1)).tocsr() @ weights


def _cycle(matrix: Any, scales: Any, spread: Any, below: Solver, forces: Any) -> np.ndarray:
    values = np.zeros(len(forces))
    relax = partial(_relax, matrix.indptr, matrix.indices, matrix.data, scales, forces, values)
    relax(False)
    values += spread @ below(spread.T @ (forces - matrix @ values))
    relax(True)
    return values


@kernel
def _relax(
    starts: Any, columns: Any, weights: Any, scales: Any, forces: Any, values: Any, backward: bool
) -> None:
    """One sweep of Gauss and Seidel's method."""
    for step in range(len(values)):
        cell = len(values) - 1 - step if backward else step
        rest = forces[cell]
        for entry in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
            rest -= weights[entry] * values[np.uint64(columns[entry])]
        values[cell] += rest * scales[cell]
