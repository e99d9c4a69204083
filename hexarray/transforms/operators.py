"""A tree as one vector, and its inverse transform as a matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hexarray.box import Box
from hexarray.engine.patch import Patch
from hexarray.engine.program import Program
from hexarray.engine.stencil import Stencil
from hexarray.image import as_floats
from hexarray.memory import require_memory
from hexarray.transforms.inverse import waverec
from hexarray.transforms.stages import Stage, level_boxes
from hexarray.transforms.tree import Coefficients

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def ravel_coeffs(coeffs: xr.DataTree) -> np.ndarray:
    """The coefficients that a tree keeps, as one vector. A lazy tree is computed.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec`, `swt` or `wavelet_packets`.

    Returns
    -------
    numpy.ndarray
        All that are not NaN: the approximation, then the details from the coarsest level to the
        finest, each in the C order of its dims.

    Examples
    --------
    >>> import hexarray as hx
    >>> coeffs = hx.wavedec(hx.from_axial([[1.0, 2.0, 3.0]]), "hex-haar", level=1)
    >>> vector = hx.ravel_coeffs(coeffs)
    >>> hx.waverec(hx.unravel_coeffs(2 * vector, coeffs)).values.round(9)
    array([[2., 4., 6.]])
    """
    arrays = [as_floats(variable.values) for _, _, variable in _variables(_loaded(coeffs))]
    return np.concatenate([values[values == values] for values in arrays])


def unravel_coeffs(vector: ArrayLike, coeffs: xr.DataTree) -> xr.DataTree:
    """A tree like `coeffs` with other coefficients: the inverse of `ravel_coeffs`.

    Parameters
    ----------
    vector : array_like
        A value for each coefficient that `coeffs` keeps.
    coeffs : xarray.DataTree
        The tree that gives the places.

    Returns
    -------
    xarray.DataTree
        A new tree, with the dtype of `vector`.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> coeffs = hx.wavedec(hx.from_axial([[1.0, 2.0, 3.0]]), level=1)
    >>> zeros = np.zeros_like(hx.ravel_coeffs(coeffs))
    >>> hx.waverec(hx.unravel_coeffs(zeros, coeffs)).values
    array([[0., 0., 0.]])
    """
    result = _loaded(coeffs).copy()
    variables = [variable for _, _, variable in _variables(result)]
    masks = [variable.notnull().values for variable in variables]
    counts, values = [np.count_nonzero(mask) for mask in masks], np.asarray(as_floats(vector))
    if values.shape != (sum(counts),):
        raise ValueError(
            f"the vector has the shape {values.shape}, but the tree keeps {sum(counts):,} "
            "coefficients: give one value for each, as ravel_coeffs does"
        )
    for variable, mask, part in zip(
        variables, masks, np.split(values, np.cumsum(counts)), strict=False
    ):
        variable.data, variable.encoding = np.full(mask.shape, np.nan, values.dtype), {}
        variable.data[mask] = part
    return result


def synthesis_operator(coeffs: xr.DataTree) -> LinearOperator:
    """`waverec` as a matrix with an exact adjoint, for SciPy's solvers and for sparse methods.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec`, `swt` or `wavelet_packets`. Only its places count, not its values.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        From a vector as of `ravel_coeffs` to the image's valid cells, in C order. The adjoint is
        not `wavedec`, which fills coasts and uses the analysis filters.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> coeffs = hx.wavedec(hx.from_axial([[1.0, np.nan, 3.0]]), level=1)
    >>> matrix = hx.synthesis_operator(coeffs)
    >>> (matrix @ hx.ravel_coeffs(coeffs)).round(9)
    array([1., 3.])
    >>> (matrix.T @ np.ones(2)).shape == hx.ravel_coeffs(coeffs).shape
    True
    """
    from scipy.sparse.linalg import LinearOperator

    coeffs = _loaded(coeffs)
    tree, kept = Coefficients.of(coeffs), ravel_coeffs(coeffs)
    valid = tree.nodes[0].variables["valid"]

    def forward(vector: np.ndarray) -> np.ndarray:
        return waverec(unravel_coeffs(vector.ravel(), coeffs)).values[valid.values]

    def adjoint(cells: np.ndarray) -> np.ndarray:
        image = np.zeros(valid.shape, as_floats(cells).dtype)
        image[valid.values] = cells.ravel()
        bands = _spread_over_bands(tree, xr.Variable(valid.dims, image))
        return np.concatenate(
            [
                bands[depth, name].transpose(*variable.dims).values[variable.notnull().values]
                for depth, name, variable in _variables(coeffs)
            ]
        )

    return LinearOperator((int(valid.sum()), kept.size), forward, adjoint, dtype=kept.dtype)


def _loaded(coeffs: xr.DataTree) -> xr.DataTree:
    Coefficients.of(coeffs)
    if not any(variable.chunks for node in coeffs.subtree for variable in node.variables.values()):
        return coeffs
    require_memory(2 * coeffs.nbytes, "the tree as one vector", "clip the image, or select slices")
    return coeffs.compute()


def _variables(coeffs: xr.DataTree) -> Iterator[tuple[int, str, xr.Variable]]:
    """The level, name and values of each part of the vector."""
    deepest = max(int(name[6:]) for name in coeffs.children if name.startswith("level_"))
    names = [(deepest, "approx"), *((depth, "detail") for depth in range(deepest, 0, -1))]
    return (
        (depth, name, coeffs.children[f"level_{depth}"].variables[name]) for depth, name in names
    )


def _spread_over_bands(tree: Coefficients, image: xr.Variable) -> dict[Any, xr.Variable]:
    """The transpose of the synthesis: the same filters, run forward with zeros in the gaps."""
    layout, found = tree.domain.layout, dict[Any, xr.Variable]()
    values, batch = layout.values(image), layout.sizes[:-2]
    packets = {0: Patch(values.reshape(-1, *layout.box.shape), layout.box)}

    def stored(depth: int, like: xr.Variable, numbers: list[int]) -> np.ndarray:
        box = tree.checked_box(depth, like)
        read = _folded if tree.mode == "periodization" else Patch.read
        bands = np.empty((len(packets[0].values), len(numbers), *box.shape), values.dtype)
        for index, number in enumerate(numbers):
            bands[:, index] = read(packets[number], box)
        return bands.reshape(*batch, len(numbers), *box.shape)

    for depth, box in enumerate(level_boxes(tree.stages, layout.box)[1:], 1):
        stage, (detail, band) = tree.stages[depth - 1], tree.detail(depth)
        packets = {
            parent * len(stage.synthesis) + channel: child
            for parent, finer in packets.items()
            for channel, child in enumerate(_transposed_level(stage, finer, box))
        }
        found[depth, "detail"] = layout.variable(stored(depth, detail, tree.bands(depth)), band)
        packets = {
            number: one for number, one in packets.items() if number not in tree.bands(depth)
        }
    deepest = len(tree.stages)
    found[deepest, "approx"] = layout.variable(stored(deepest, tree.approx, [0])[..., 0, :, :])
    return found


def _transposed_level(stage: Stage, finer: Patch, box: Box) -> list[Patch]:
    slices, program = len(finer.values), Program(finer.values.dtype)
    bands = [Patch.empty(box, finer.values.dtype, (slices,)) for _ in stage.synthesis]
    program.stencil(_transposed(stage), [program.argument(finer)], [*map(program.argument, bands)])
    program([finer, *bands], slices)
    return bands


@lru_cache(maxsize=64)
def _transposed(stage: Stage) -> Stencil:
    return Stencil.analysing(stage.synthesis_taps, stage.step)


def _folded(patch: Patch, box: Box) -> np.ndarray:
    """The sum of the cells that are the same one when `box` repeats."""
    rows = (np.arange(*patch.box[:2]) - box.r_start) % box.shape[0]
    columns = (np.arange(*patch.box[2:]) - box.q_start) % box.shape[1]
    total = np.zeros((len(patch.values), *box.shape), patch.values.dtype)
    places: Any = (slice(None), rows[:, None], columns)
    np.add.at(total, places, patch.values)
    return total
