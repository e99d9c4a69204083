"""H3 cells as people have them: text or integers, compacted, or in a convention of xdggs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.engine import kernel
from hexarray.grids import h3_digits
from hexarray.memory import require_memory

# A cell has this many hexadecimal digits, or this many decimal ones.
_HEXADECIMAL_DIGITS, _DECIMAL_DIGITS = 15, 18

# The most bytes that `from_h3` holds for a cell at once, without its values.
_BYTES_PER_CELL = 100

_ZARR_CONVENTION = "7b255807-140c-42ca-97f6-7a1cfecdbc38"
_LEVEL_KEYS = ("level", "resolution", "refinement_level")


class Labelled(NamedTuple):
    """Values, their cells, and the resolution that their attrs claim, if they do."""

    values: Any
    cells: Any
    stated_level: Any


def with_their_cells(data: Any) -> Labelled:
    """The cells that label a pandas object, or an xarray one in any convention of xdggs."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return Labelled(data, data.index, None)
    if isinstance(data, xr.DataArray | xr.Dataset):
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        described = _zarr_description(data)
        own_name = data.name if isinstance(data, xr.DataArray) else None
        for name, variable in variables.items():
            marks = variable.attrs
            marked = "grid_name" in marks or marks.get("standard_name") == "h3_index"
            named = name in ("cell_ids", described.get("coordinate"))
            if variable.ndim and (marked or named) and name != own_name:
                mappings = [variables[one].attrs for one in _grid_mappings(variables)]
                return Labelled(data, data[name], stated_level(marks, described, *mappings))
    raise TypeError(
        "the values are missing: call from_h3(cells, values), or give a DataArray or a Dataset "
        "that has the coordinate 'cell_ids'"
    )


def stated_level(*descriptions: Mapping[Any, Any]) -> Any:
    """The resolution that the attrs of cells claim. Those of another grid are refused."""
    for attrs in descriptions:
        grid = attrs.get("grid_name", attrs.get("grid_mapping_name", "h3"))
        if str(grid).lower() != "h3":
            raise ValueError(f"the cells belong to the grid {grid!r}, not to H3")
    return next((one[key] for one in descriptions for key in _LEVEL_KEYS if key in one), None)


def without_description(data: Any) -> Any:
    """Drop what describes the list of cells: its level would be wrong on every coarser one."""
    stale = _grid_mappings(data.variables if isinstance(data, xr.Dataset) else data.coords)
    data = data.drop_vars(stale)
    attrs = dict(data.attrs)
    if attrs.get("grid_mapping") in ("h3", *stale):
        del attrs["grid_mapping"]
    if _zarr_description(data):
        del attrs["dggs"]
        conventions = attrs.pop("zarr_conventions", [])
        if others := [one for one in conventions if one.get("uuid") != _ZARR_CONVENTION]:
            attrs["zarr_conventions"] = others
    data.attrs = attrs
    return data


def indices_of(cells: Any) -> NDArray[np.int64]:
    """A row of valid H3 indices."""
    # Left to itself, numpy makes floats of a list that mixes signed and unsigned integers.
    given = np.asarray(cells, object if isinstance(cells, list | tuple) else None).ravel()
    if not given.size:
        raise ValueError("there are no cells: give at least one")
    indices = _parsed_if_plain(given)
    (unusual,) = np.nonzero(~h3_digits.are_cells(indices))
    if given.dtype.kind not in "iu":
        indices[unusual] = [*map(_parsed, given[unusual].tolist())]
    if (wrong := unusual[~h3_digits.are_cells(indices[unusual])]).size:
        raise ValueError(
            f"{given.item(wrong[0])!r:.40}, at position {wrong[0]}, is not an H3 cell "
            f"({wrong.size} of {given.size} are not): give cells such as '851fb467fffffff' or "
            "599536505630752767, which have never been floats"
        )
    return indices


def common_resolution(cells: NDArray[np.int64], wanted: int | None, stated: Any) -> int:
    """The resolution of the image: the `wanted` one, or else the one that all cells have."""
    # An index begins with its resolution.
    coarsest, finest = h3_digits.resolutions(np.array([cells.min(), cells.max()])).tolist()
    if wanted is None and coarsest < finest:
        found = np.unique(h3_digits.resolutions(cells)).tolist()
        raise ValueError(
            f"the cells have the mixed resolutions {found}: if they are a compacted set, pass "
            f"resolution={finest}; else make an image of each resolution"
        )
    if wanted is not None and finest > wanted:
        raise ValueError(
            f"some cells have resolution {finest}, finer than resolution={wanted}: pass "
            f"resolution={finest}, and then use .hex.to_parent({wanted})"
        )
    if stated not in (None, finest, wanted):
        raise ValueError(
            f"the cells have resolution {finest}, but their attrs give the level {stated!r}: "
            "correct the attribute"
        )
    return finest if wanted is None else wanted


def require_disjoint(cells: NDArray[np.int64]) -> None:
    """Refuse a cell that is given twice, or together with an ancestor."""
    ordered = np.sort(cells)
    coarsest, finest = h3_digits.resolutions(ordered[[0, -1]])
    if coarsest == finest and (ordered[1:] != ordered[:-1]).all():
        return
    starts, ends = h3_digits.digit_spans(cells)
    if (np.sort(starts)[1:] > np.sort(ends)[:-1]).all():
        return
    order = np.lexsort([-ends, starts])
    at = np.argmax(starts[order[1:]] <= ends[order[:-1]])
    outer, inner = order[at : at + 2]
    if cells[outer] == cells[inner]:
        raise ValueError(
            f"cell {cells[outer]:x} has a duplicate, at positions {outer} and {inner}: keep one, "
            "or average them first"
        )
    raise ValueError(
        f"cell {cells[inner]:x}, at position {inner}, overlaps its ancestor {cells[outer]:x}, at "
        f"position {outer}: keep one of them"
    )


def expanded(
    cells: NDArray[np.int64], resolution: int, value_bytes: int
) -> tuple[NDArray[np.int64], NDArray[np.intp] | None]:
    """The descendants at a resolution, and the position of each one's ancestor if any differs."""
    if h3_digits.resolutions(cells.min()) == resolution:
        return cells, None
    levels = h3_digits.resolutions(cells)
    count = (7.0 ** (resolution - levels)).sum()
    require_memory(
        count * (_BYTES_PER_CELL + value_bytes),
        f"the {count:,.0f} cells of resolution {resolution} that these {cells.size:,} stand for",
        "choose a coarser resolution, and go on lazily with .chunk().hex.to_children()",
    )
    found, ancestors = cells[:0], np.empty(0, np.intp)
    for level in range(levels.min(), resolution + 1):
        family, (joining,) = h3_digits.children(found), np.nonzero(levels == level)
        found = np.append(family[family > 0], cells[joining])
        ancestors = np.append(np.repeat(ancestors, (family > 0).sum(axis=1)), joining)
    return found, ancestors


def _zarr_description(data: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    if not isinstance(described := data.attrs.get("dggs"), Mapping):
        return {}
    if (compression := described.get("compression", "none")) != "none":
        raise ValueError(
            f"the cells are stored with the compression {compression!r}: give a cell for each "
            "value, as from_h3(cells, values), with resolution= if they are compacted"
        )
    return {"grid_name": described.get("name", "h3"), **described}


def _grid_mappings(variables: Mapping[Hashable, Any]) -> list[Hashable]:
    """The variables in which CF describes a discrete global grid."""
    return [
        name
        for name, variable in variables.items()
        if variable.attrs.get("grid_mapping_name") in ("h3", "healpix")
    ]


def _parsed_if_plain(given: NDArray) -> NDArray[np.int64]:
    """The numbers of integers or of bare digits, and 0 for whatever needs a closer look."""
    kind = pd.api.types.infer_dtype(given, skipna=False)
    indices = np.zeros(given.size, np.int64)
    with suppress(OverflowError, UnicodeError):
        if kind == "integer":
            return given.astype(np.int64)
        if kind in ("string", "bytes"):
            text = given.astype(f"S{_DECIMAL_DIGITS + 1}")
            _read_digits(text.view(np.uint8).reshape(given.size, -1), indices)
    return indices


@kernel
def _read_digits(text: Any, numbers: Any) -> None:
    for i in range(len(text)):
        length = text.shape[1]
        while length and not text[i, length - 1]:
            length -= 1
        base = 16 if length == _HEXADECIMAL_DIGITS else 10
        number, sound = 0, length in (_HEXADECIMAL_DIGITS, _DECIMAL_DIGITS)
        for at in range(length):
            digit = _DIGIT_VALUES[text[i, at]]
            number, sound = base * number + digit, sound and 0 <= digit < base
        numbers[i] = number if sound else 0


_DIGIT_VALUES = np.array(["0123456789abcdef".find(chr(code).lower()) for code in range(256)])


def _parsed(cell: Any) -> int:
    """The index that a string or an integer stands for, or 0."""
    if isinstance(cell, float | np.floating) and cell == cell:
        raise TypeError(
            f"the cells are floats, such as {cell!r}, and a float cannot hold all digits of an H3 "
            "index: read them as strings or 64-bit integers (in xarray, mask_and_scale=False)"
        )
    if isinstance(cell, str | bytes):
        is_decimal = len(cell.strip()) == _DECIMAL_DIGITS and cell.strip().isdigit()
        try:
            cell = int(cell, 10 if is_decimal else 16)
        except ValueError:
            return 0
    return int(cell) if isinstance(cell, int | np.integer) and 0 <= cell < 2**63 else 0
