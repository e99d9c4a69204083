"""Checking that data continues an archive, and placing it at the end."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hexarray.archive.blocks import Destination
from hexarray.archive.forms import Form, Packed, choose_form
from hexarray.archive.manifest import Entry, Manifest, child, new_token
from hexarray.archive.plan import plan_entry
from hexarray.archive.read import read_variable
from hexarray.archive.stores import Store
from hexarray.image import DIAMOND, LATTICE_COORDS

# What a difference in a variable means, in the order in which it is best told.
_MEANINGS = {
    **dict.fromkeys(("dilation", "taps", "band"), "filter bank"),
    **dict.fromkeys(LATTICE_COORDS, "lattice"),
    "spatial_ref": "CRS",
    **dict.fromkeys(("r", "q"), "range of labels"),
}

_WAY_OUT = "make it like the archive's, or save it in an archive of its own"


def with_dim(
    outline: Manifest, variables: dict[str, xr.Variable], dim: str
) -> dict[str, xr.Variable]:
    """The variables that start an archive which grows along `dim`, which may be a scalar yet."""
    _require_batch_dim({path: variable.attrs for path, variable in variables.items()}, dim)
    if any(dim in variable.dims for variable in variables.values()):
        return variables
    labels = {child(path, dim) for path in outline.groups} & variables.keys()
    if not labels or any(variables[path].ndim for path in labels):
        raise ValueError(f"the data has no dim {dim!r} to append along: add it with .expand_dims()")
    masks = ["valid"] if "footprint/valid" in variables else []
    growing = labels | {
        child(path, name)
        for path, group in outline.groups.items()
        for name in group.data_vars + masks
    }
    return {
        path: variable.set_dims((dim, *variable.dims)) if path in growing else variable
        for path, variable in variables.items()
    }


def plan_append(
    store: Store,
    old: Manifest,
    outline: Manifest,
    variables: dict[str, xr.Variable],
    *,
    dim: str,
    pack: bool,
) -> tuple[Manifest, list[tuple[Destination, Any]]]:
    """The longer archive, and what to write. Attrs stay as the archive has them.

    Without `pack`, arrays that are packed as integers are written anew, as floats.
    """
    _require_batch_dim({path: entry.attrs for path, entry in old.entries.items()}, dim)
    growing = {path: entry for path, entry in old.entries.items() if dim in entry.array.dims}
    if not growing:
        raise ValueError(
            f"the archive has no dim {dim!r} to append along: add it with .expand_dims() before "
            "the first save"
        )
    _require_same_variables(old, outline, variables)
    _require_same_meaning("the root", old.groups[""].attrs, outline.groups[""].attrs)
    for path in sorted(old.entries, key=lambda path: (path in growing, _rank(path))):
        _require_same_meaning(path, old.entries[path].attrs, variables[path].attrs)
        if path not in growing:
            stored = read_variable(store, old, path, lazy=variables[path].ndim > 1)
            _require_same_values(path, stored, variables[path], dim)

    single = not any(dim in variable.dims for variable in variables.values())
    entries, parts, identity = dict(old.entries), [], old.identity
    for path, entry in growing.items():
        variable = variables[path]
        variable = _conformed(
            path, entry, variable.set_dims((dim, *variable.dims)) if single else variable, dim
        )
        if path.rpartition("/")[2] == dim:
            _require_new_labels(read_variable(store, old, path, lazy=False), variable, dim)
        if isinstance(entry.form, Packed) and not pack:
            stored = read_variable(store, old, path, lazy=True)
            entry = plan_entry(path, stored, old.free_key_encoding(path), pack=False)
            variable = xr.Variable.concat([stored, variable.astype(stored.dtype)], dim)
            entries[path] = replace(entry, array=replace(entry.array, shape=variable.shape))
            start, identity = (0,) * variable.ndim, new_token()
        else:
            entries[path], start = _extended(entry, variable, dim)
        values = variable.data if variable.chunks else variable.values
        parts.append((Destination(entries[path].array, entries[path].form, start), values))
    return replace(old, entries=entries, identity=identity, revision=new_token()), parts


def _require_batch_dim(attrs: dict[str, Any], dim: str) -> None:
    footprint = attrs.get("footprint/valid")
    transformed = () if footprint is None else ("band", footprint.get("dim"))
    if dim in ("r", "q", DIAMOND, *transformed):
        raise ValueError(
            f"an archive grows along a dim of separate images, such as time, and {dim!r} is part "
            "of each image or of its transform: save the whole again, with overwrite=True"
        )


def _rank(path: str) -> int:
    return [*_MEANINGS, path.rpartition("/")[2]].index(path.rpartition("/")[2])


def _require_same_variables(old: Manifest, outline: Manifest, variables: dict[str, Any]) -> None:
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


def _require_same_meaning(path: str, stored: dict[Any, Any], attrs: dict[Any, Any]) -> None:
    """Compare the attrs without which the values would be misread."""
    keys = ["units", "scale_factor", "add_offset", "tolerance", "crs_wkt", "grid_mapping_name"]
    if path == "footprint/valid":
        keys += ["transform", "mode", "dim", "image_name"]
    for key in keys:
        theirs, mine = stored.get(key), attrs.get(key)
        if not np.array_equal(np.asarray(theirs), np.asarray(mine)):
            raise ValueError(
                f"cannot append, because {'the CRS' if key == 'crs_wkt' else key} of {path} is "
                f"{mine!r:.60} and the archive has {theirs!r:.60}: {_WAY_OUT}"
            )


def _require_same_values(path: str, stored: xr.Variable, variable: xr.Variable, dim: str) -> None:
    if stored.sizes == variable.sizes and stored.equals(variable.transpose(*stored.dims)):
        return
    if meaning := _MEANINGS.get(path.rpartition("/")[2]):
        raise ValueError(f"cannot append, because the {meaning} differs (in {path}): {_WAY_OUT}")
    raise ValueError(
        f"cannot append, because {path} differs from the archive's, where it has no dim {dim!r}: "
        "drop it, or give it that dim from the first save on"
    )


def _conformed(path: str, entry: Entry, variable: xr.Variable, dim: str) -> xr.Variable:
    """The variable with the archive's order of dims, if its sizes and values fit the archive."""
    sizes = dict(zip(entry.array.dims, entry.array.shape, strict=True))
    if dict(variable.sizes) != sizes | {dim: variable.sizes.get(dim)}:
        raise ValueError(
            f"cannot append, because {path} has the sizes {dict(variable.sizes)} and the archive "
            f"has {sizes}: {_WAY_OUT}"
        )
    if not _fits(variable, entry.form, path):
        raise ValueError(
            f"cannot append, because the dtype {variable.dtype} of {path} does not fit in the "
            f"archive's {entry.form.dtype}: convert it with .astype()"
        )
    return variable.transpose(*entry.array.dims)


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
    with np.errstate(invalid="ignore", over="ignore"):
        values = variable.values
        stored = values.astype(theirs)
        # The way back undoes a wrapped sign, and the direct comparison rounds large integers.
        return all(
            np.array_equal(values, one, equal_nan=True) for one in (stored.astype(mine), stored)
        )


def _require_new_labels(stored: xr.Variable, variable: xr.Variable, dim: str) -> None:
    labels = variable.to_index_variable().to_index()
    repeated = labels[labels.isin(stored.to_index_variable().to_index()) | labels.duplicated()]
    if len(repeated):
        raise ValueError(
            f"cannot append, because {dim}={repeated[0]} is already there: leave it out, or save "
            "the whole again with overwrite=True"
        )


def _extended(entry: Entry, variable: xr.Variable, dim: str) -> tuple[Entry, tuple[int, ...]]:
    """The entry with room for the variable, and where that begins."""
    array, form = entry.array, entry.form
    start = tuple(size * (name == dim) for name, size in zip(array.dims, array.shape, strict=True))
    shape = tuple(first + size for first, size in zip(start, variable.shape, strict=True))
    if form.dtype.kind == "U":  # longer text must not be cut
        form = Form(np.promote_types(form.dtype, variable.dtype))
    return replace(entry, array=replace(array, shape=shape), form=form), start
