"""Checking that data continues an archive, so that no value of either is misread."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.archive.entries import Entry
from hexarray.archive.forms import Form, choose_form
from hexarray.archive.manifest import Manifest
from hexarray.corrections import CORRECTED_ATTRS, CORRECTED_VALUES
from hexarray.grids.cells import OFFSET_COORDS
from hexarray.grids.h3 import H3_FRAME
from hexarray.image import DIAMOND, LATTICE_COORDS
from hexarray.surface import SURFACE_COORDS
from hexarray.transforms.tree import DIRECTION

# What a difference in a variable means, in the order in which it is best told.
_MEANINGS = {
    **dict.fromkeys(("dilation", "taps", "band"), "filter bank"),
    **dict.fromkeys(SURFACE_COORDS, "globe"),
    **dict.fromkeys((*LATTICE_COORDS, *OFFSET_COORDS, H3_FRAME), "lattice"),
    "spatial_ref": "CRS",
    DIAMOND: "choice of diamonds",
    **dict.fromkeys(("r", "q"), "range of labels"),
}

_MEANINGFUL_ATTRS = [
    "units",
    "scale_factor",
    "add_offset",
    "tolerance",
    "crs_wkt",
    "grid_mapping_name",
]
_FLAG_ATTRS = ("flag_meanings", "flag_masks", "flag_values")

_WAY_OUT = "make it like the archive's, or save it in an archive of its own"


def require_batch_dim(attrs: dict[str, Any], dim: str) -> None:
    """Refuse a dim that is part of each image. `attrs` has those of each variable."""
    footprint = attrs.get("footprint/valid")
    transformed = () if footprint is None else ("band", footprint.get("dim"))
    if dim in ("r", "q", DIAMOND, *transformed):
        raise ValueError(
            f"an archive grows along a dim of separate images, such as time, and {dim!r} is part "
            "of each image or of its transform: save the whole again, with overwrite=True"
        )


def is_description(path: str) -> bool:
    """Whether a variable says where the cells lie, or how they were transformed."""
    return path.rpartition("/")[2] in _MEANINGS


def follows_from_taps(path: str, dims: tuple[Hashable, ...]) -> bool:
    """Whether this is the direction of each band of a tree, which earlier trees lack."""
    is_direction = re.fullmatch(rf"level_\d+/((sub)*band_)?{DIRECTION}", path)
    return bool(is_direction and len(dims) == 1 and re.fullmatch("(sub)*band", str(dims[0])))


def rank(path: str) -> int:
    """The lower, the better a difference in this variable explains a refusal."""
    return [*_MEANINGS, path.rpartition("/")[2]].index(path.rpartition("/")[2])


def require_same_variables(old: Manifest, outline: Manifest, variables: dict[str, Any]) -> None:
    """Refuse another kind of data, or other names."""
    if outline.kind != old.kind:
        raise ValueError(f"cannot append a {outline.kind} to the archive of a {old.kind}")
    if old.kind == "DataArray" and outline.name != old.name:
        raise ValueError(
            f"cannot append the variable {outline.name!r} to the archive of {old.name!r}: rename it"
        )
    lacking, extra = sorted(old.entries.keys() - variables), sorted(variables.keys() - old.entries)
    if lacking or extra:
        sides = (("the archive", lacking), ("the new data", extra))
        only = " and ".join(
            f"only {side} has {', '.join(paths[:12])}" for side, paths in sides if paths
        )
        raise ValueError(
            f"cannot append, because the variables or levels differ ({only}): {_WAY_OUT}"
        )


def corrected_attrs(stored: dict[Hashable, Any], attrs: dict[Hashable, Any]) -> dict[Hashable, Any]:
    """An archive's attrs, with those that a reader has come to correct since it was started."""
    if CORRECTED_ATTRS in stored or CORRECTED_ATTRS not in attrs:
        return stored
    keys = [*str(attrs[CORRECTED_ATTRS]).split(), CORRECTED_ATTRS]
    return stored | {key: attrs[key] for key in keys if key in attrs}


def require_same_meaning(path: str, stored: dict[Any, Any], attrs: dict[Any, Any]) -> None:
    """Compare the attrs without which the values would be misread."""
    if CORRECTED_VALUES in attrs and CORRECTED_VALUES not in stored:
        raise ValueError(
            f"cannot append, because {path} is now {attrs[CORRECTED_VALUES]}, and the archive's "
            "values were read without that correction: save the whole again from its files, or "
            "correct the archive as the manual's page on SMOS shows"
        )
    keys = [*_MEANINGFUL_ATTRS, CORRECTED_VALUES]
    keys += [key for key in _FLAG_ATTRS if key in stored and key in attrs]
    if path == "footprint/valid":
        keys += ["transform", "mode", "dim", "image_name"]
    for key in keys:
        theirs, mine = stored.get(key), attrs.get(key)
        if not np.array_equal(np.asarray(theirs), np.asarray(mine)):
            raise ValueError(
                f"cannot append, because {'the CRS' if key == 'crs_wkt' else key} of {path} is "
                f"{mine!r:.60} and the archive has {theirs!r:.60}: {_WAY_OUT}"
            )


def unequal_values(path: str, dim: str) -> ValueError:
    """The error for a variable that lacks `dim`, and differs from the archive's."""
    if meaning := _MEANINGS.get(path.rpartition("/")[2]):
        return ValueError(f"cannot append, because the {meaning} differs (in {path}): {_WAY_OUT}")
    return ValueError(
        f"cannot append, because {path} differs from the archive's, where it has no dim {dim!r}: "
        "drop it, or give it that dim from the first save on"
    )


def conformed(path: str, entry: Entry, variable: xr.Variable, dim: str) -> xr.Variable:
    """The variable with the archive's order of dims, if its sizes and values fit the archive."""
    sizes = dict(zip(entry.array.dims, entry.array.shape, strict=True))
    if dict(variable.sizes) != sizes | {dim: variable.sizes.get(dim)}:
        raise ValueError(
            f"cannot append, because {path} has the sizes {dict(variable.sizes)} and the archive "
            f"has {sizes}: {_WAY_OUT}"
        )
    if not _fits(variable, entry.form, path):
        raise _unfit(path, variable.dtype, entry.form.dtype)
    return variable.transpose(*entry.array.dims)


def require_same_kind(path: str, stored: xr.Variable, variable: xr.Variable) -> None:
    """Refuse to join two variables if a dtype for both would change either."""
    try:
        common = np.promote_types(stored.dtype, variable.dtype)
    except TypeError:
        raise _unfit(path, variable.dtype, stored.dtype) from None
    form = choose_form(stored, path, pack=False) if common.hasobject else Form(common)
    if not all(_fits(one, form, path) for one in (stored, variable)):
        raise _unfit(path, variable.dtype, stored.dtype)


def _unfit(path: str, mine: np.dtype, theirs: np.dtype) -> ValueError:
    return ValueError(
        f"cannot append, because the dtype {mine} of {path} does not fit in the archive's "
        f"{theirs}: convert it with .astype()"
    )


def _fits(variable: xr.Variable, form: Form, path: str) -> bool:
    mine, theirs = variable.dtype, form.dtype
    if theirs.kind in "OUT":
        calendars = (
            getattr(one, "calendar", None)
            for one in (choose_form(variable, path, pack=False), form)
        )
        return mine.kind in "OUT" and len(set(calendars)) == 1
    if mine == theirs or (mine.kind == theirs.kind not in "Mm" and np.can_cast(mine, theirs)):
        return True
    comparable = mine.kind == theirs.kind or {mine.kind, theirs.kind} <= set("iuf")
    if variable.chunks or not comparable:
        return False
    values = variable.values
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            stored = values.astype(theirs)
            # The way back undoes a wrapped sign, and the direct comparison rounds large integers.
            ways = stored.astype(mine), stored
            return all(np.array_equal(values, one, equal_nan=True) for one in ways)
    except OverflowError:  # from numpy 2.5 on, times do not wrap
        return False


def require_new_labels(stored: xr.Variable, variable: xr.Variable, dim: str) -> None:
    """Refuse a label that would be there twice."""
    labels = variable.to_index_variable().to_index()
    repeated = labels[labels.isin(stored.to_index_variable().to_index()) | labels.duplicated()]
    if len(repeated):
        raise ValueError(
            f"cannot append, because {dim}={repeated[0]} is already there: leave it out, or save "
            "the whole again with overwrite=True"
        )
