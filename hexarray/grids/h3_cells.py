"""Images from lists of H3 cells, and lists in the form of xdggs from images."""

from __future__ import annotations

from collections.abc import Iterator, KeysView, ValuesView
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.box import NOWHERE
from hexarray.grids import h3
from hexarray.grids.cells import assembled, first_repeat, listed, other_coords, scattered
from hexarray.image import batch_dims, box_of, lattice_of, without_margin
from hexarray.lattice import steps_away


def from_h3(
    cells: Any, values: ArrayLike | None = None, *, like: xr.DataArray | None = None
) -> xr.DataArray:
    """Make an image from H3 cells of one resolution, without resampling.

    It needs the extra ``geo``.

    Parameters
    ----------
    cells : array_like of str or int, or xarray.DataArray, or pandas.Series
        The cells, in any order. Without `values`: a DataArray in the form of xdggs, with the
        coordinate ``cell_ids``, or a Series or DataFrame whose index holds the cells.
    values : array_like, optional
        A value for each cell along the last axis, as in `from_points`.
    like : xarray.DataArray, optional
        An image on H3 whose frame to use, so that the two line up. At the same resolution its
        labels are taken too, and extended if a cell lies beyond them.

    Returns
    -------
    xarray.DataArray
        The image, with gaps at absent cells. Its lattice is in km.

    Raises
    ------
    ValueError
        If the cells cannot be laid flat: they span several thousand km, or surround one of H3's
        twelve pentagons. The message says how to split them.

    Examples
    --------
    >>> import hexarray as hx
    >>> image = hx.from_h3(["851fb467fffffff", "851fb463fffffff"], [1.5, 2.5])
    >>> float(image.hex.at(2.35, 48.86))
    1.5
    """
    if values is None:
        cells, values = _cells_of(cells), cells
    elif isinstance(cells, set | frozenset):
        raise TypeError("a set of cells has no order to match the values: give a list")
    elif isinstance(cells, Iterator | KeysView | ValuesView):
        cells = [*cells]
    indices = _indices(cells)
    resolution = _one_resolution(indices, getattr(cells, "attrs", {}))
    source = _without_grid_mapping(listed(values, cells, "cells"))
    if (repeat := first_repeat(indices)) is not None:
        raise ValueError(
            f"cell {indices[repeat[0]]:x} has a duplicate, at positions {repeat[0]} and "
            f"{repeat[1]}: keep one, or average them first"
        )
    for frame in _frames(indices, resolution) if like is None else [_frame_like(like)]:
        if (labels := _flat_labels(frame, indices, resolution)) is not None:
            same = like is not None and h3.resolution_of(like) == resolution
            within = box_of(like) if like is not None and same else NOWHERE
            return scattered(source, labels, frame.coords(resolution), within)
    raise ValueError(_how_to_split(indices, resolution, like is not None))


def to_h3(image: xr.DataArray) -> xr.DataArray:
    """The cells that are valid in any slice, along the dim ``cells`` and in the order of H3."""
    box, lattice = box_of(image), lattice_of(image)
    frame, resolution = h3.frame_of(image), h3.resolution_of(image)
    if frame is None:
        raise ValueError(
            "the image is not on H3: make it with hexarray.from_h3, or sample it at the centres "
            "of H3 cells with .hex.at"
        )
    if resolution is None:
        raise ValueError(
            f"cells {lattice.spacing:.4g} km apart are those of no H3 resolution: only the levels "
            "of a 'sqrt7-' bank are. Use one of those, or .hex.to_points()"
        )
    source = without_margin(image).transpose(..., "r", "q")
    rows, columns = np.nonzero(source.notnull().any(batch_dims(image)).values)
    cells = frame.cells(columns + box.q_start, rows + box.r_start, resolution)
    order = np.argsort(cells)[np.count_nonzero(cells == 0) :]
    picks = {"r": xr.Variable("cells", rows[order]), "q": xr.Variable("cells", columns[order])}
    values = source.variable.isel(picks).transpose(..., "cells")
    described = {"grid_name": "h3", "level": resolution}
    coords = other_coords(source, ("r", "q"))
    coords["cell_ids"] = xr.Variable("cells", cells[order].astype(np.uint64), described)
    return assembled(values.data, values.dims, coords, source)


def _cells_of(data: Any) -> Any:
    """The cells that label an xdggs DataArray or a pandas object."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.index
    if isinstance(data, xr.DataArray | xr.Dataset):
        for name, coord in data.coords.items():
            marked = "grid_name" in coord.attrs or coord.attrs.get("standard_name") == "h3_index"
            if (
                coord.ndim
                and (marked or name == "cell_ids")
                and name != getattr(data, "name", None)
            ):
                return coord
    raise TypeError(
        "the values are missing: call from_h3(cells, values), or give a DataArray that has the "
        "coordinate 'cell_ids'"
    )


def _without_grid_mapping(values: xr.DataArray) -> xr.DataArray:
    """Drop CF's description of the H3 level, which would be wrong on every coarser level."""
    stale = [name for name, c in values.coords.items() if c.attrs.get("grid_mapping_name") == "h3"]
    values = values.drop_vars(stale)
    if values.attrs.get("grid_mapping") in ("h3", *stale):
        values.attrs = {key: value for key, value in values.attrs.items() if key != "grid_mapping"}
    return values


def _indices(cells: Any) -> NDArray[np.int64]:
    """A row of valid H3 indices."""
    if (grid := getattr(cells, "attrs", {}).get("grid_name", "h3")) != "h3":
        raise ValueError(f"the cells belong to the grid {grid!r}, not to H3")
    # Left to itself, numpy makes floats of a list that mixes signed and unsigned integers.
    given = np.asarray(cells, object if isinstance(cells, list | tuple) else None).ravel()
    if not given.size:
        raise ValueError("there are no cells: give at least one")
    whole = (
        given if given.dtype.kind in "iu" else np.array([*map(_parsed, given.tolist())], np.int64)
    )
    indices = whole.astype(np.int64)
    if (wrong := np.flatnonzero(~h3.are_cells(indices))).size:
        raise ValueError(
            f"{given.tolist()[wrong[0]]!r:.40}, at position {wrong[0]}, is not an H3 cell "
            f"({wrong.size} of {given.size} are not): give cells such as '851fb467fffffff' or "
            "599536505630752767, which have never been floats"
        )
    return indices


def _parsed(cell: Any) -> int:
    """The index that a string or an integer stands for, or 0."""
    if isinstance(cell, float | np.floating) and cell == cell:
        raise TypeError(
            f"the cells are floats, such as {cell!r}, and a float cannot hold all digits of an H3 "
            "index: read them as strings or 64-bit integers (in xarray, mask_and_scale=False)"
        )
    if isinstance(cell, str | bytes):
        try:
            # A cell has 15 hexadecimal digits, or 18 decimal ones.
            cell = int(cell, 10 if len(cell.strip()) == 18 and cell.strip().isdigit() else 16)
        except ValueError:
            return 0
    return int(cell) if isinstance(cell, int | np.integer) and 0 <= cell < 2**63 else 0


def _one_resolution(cells: NDArray, described: dict[str, Any]) -> int:
    found = np.unique(h3.resolutions(cells)).tolist()
    if len(found) > 1:
        raise ValueError(
            f"the cells have the mixed resolutions {found}: make an image of each, or bring them "
            "to one with h3.cell_to_children or h3.cell_to_parent"
        )
    if (stated := described.get("level", described.get("resolution", found[0]))) != found[0]:
        raise ValueError(
            f"the cells have resolution {found[0]}, but their attrs give the level {stated!r}: "
            "correct the attribute"
        )
    return found[0]


def _frame_like(like: xr.DataArray) -> h3.Frame:
    lattice_of(like)
    if (frame := h3.frame_of(like)) is None:
        raise ValueError("like= is not on H3: give an image that hexarray.from_h3 made")
    return frame


def _frames(cells: NDArray, resolution: int) -> Iterator[h3.Frame]:
    """The frames that reach all base cells among `cells`, the one that holds most cells first."""
    library = h3.library()
    counts = np.bincount(h3.base_cells(cells), minlength=122)
    coarsest = sorted(library.get_res0_cells())
    for base in np.argsort(-counts, kind="stable").tolist():
        around = h3.base_cells(np.array(library.grid_disk(coarsest[base], 1)))
        if counts[around].sum() == cells.size:
            for sector in (2, 3, 4, 5, 6, 0) if base in h3.PENTAGONS else (0,):
                yield h3.Frame(base, sector)


def _flat_labels(frame: h3.Frame, cells: NDArray, resolution: int) -> NDArray | None:
    """The labels of the cells, unless the frame misses one or tears two neighbours apart."""
    sample = cells[:: 1 + cells.size // 256]
    if sample.size < cells.size and _flat_labels(frame, sample, resolution) is None:
        return None
    labels = frame.labels(cells, resolution)
    if np.isnan(labels).any():
        return None
    (doubtful,) = np.nonzero(frame.near_pentagon(cells))
    q, r = labels[:, doubtful]
    if (frame.cells(q, r, resolution) != cells[doubtful]).any():
        return None
    if doubtful.size:
        neighbours = h3.neighbours(cells[doubtful])
        found = pd.Index(cells).get_indexer(neighbours.ravel()).reshape(neighbours.shape)
        steps = labels.T[found] - labels.T[doubtful, None]
        if (steps_away(steps[found >= 0], "hexagonal") > 1).any():
            return None
    return labels


def _how_to_split(cells: NDArray, resolution: int, like: bool) -> str:
    bases = np.unique(h3.base_cells(cells))
    pentagons = np.array(h3.library().get_pentagons(resolution))
    lon, lat = h3.cell_centres(pentagons[np.isin(h3.base_cells(pentagons), bases)])
    message = (
        f"the cells do not fit {'the frame of like=' if like else 'any single frame'}, in which "
        "all true neighbours would be one step apart"
        f"{': leave out like=, or split' if like else '. Split'} them into patches"
    )
    if bases.size > 1:
        message += (
            f": they lie in {bases.size} base cells, so group them by h3.cell_to_parent(cell, 0)"
        )
    if lon.size:
        places = ", ".join(f"({x:.4f}, {y:.4f})" for x, y in zip(lon, lat, strict=True))
        message += (
            f". Cut a patch that surrounds a pentagon, at (lon, lat) {places}, into quarters "
            "along that longitude and latitude"
        )
    return message
