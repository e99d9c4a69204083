"""Placing data at the end of an archive."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from hexarray.archive.blocks import Transfer, plan_transfer
from hexarray.archive.continuity import (
    conformed,
    corrected_attrs,
    follows_from_taps,
    is_description,
    rank,
    require_batch_dim,
    require_new_labels,
    require_same_kind,
    require_same_meaning,
    require_same_variables,
    unequal_values,
)
from hexarray.archive.entries import Entry
from hexarray.archive.forms import Form, Packed
from hexarray.archive.manifest import Manifest, child, new_token
from hexarray.archive.plan import plan_entry
from hexarray.archive.read import read_variable
from hexarray.archive.sparse import are_equal, with_first_dim
from hexarray.archive.stores import Store


def with_dim(
    outline: Manifest, variables: dict[str, xr.Variable], dim: str
) -> dict[str, xr.Variable]:
    """The variables that start an archive which grows along `dim`, which may be a scalar yet."""
    require_batch_dim({path: variable.attrs for path, variable in variables.items()}, dim)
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
        path: with_first_dim(variable, dim) if path in growing else variable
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
) -> tuple[Manifest, list[Transfer]]:
    """The longer archive, and what to write. Attrs stay as the archive has them, unless corrected.

    Without `pack`, arrays that are packed as integers are written anew, as floats.
    """
    require_batch_dim({path: entry.attrs for path, entry in old.entries.items()}, dim)
    growing = [path for path, entry in old.entries.items() if dim in entry.array.dims]
    if not growing:
        raise ValueError(
            f"the archive has no dim {dim!r} to append along: add it with .expand_dims() before "
            "the first save"
        )
    compared = {
        path: entry
        for path, entry in old.entries.items()
        if not follows_from_taps(path, entry.array.dims)
    }
    variables = {
        path: one for path, one in variables.items() if not follows_from_taps(path, one.dims)
    }
    require_same_variables(replace(old, entries=compared), outline, variables)
    require_same_meaning("the root", old.groups[""].attrs, outline.groups[""].attrs)
    entries, outgrown = dict(old.entries), {}
    for path in sorted(compared, key=lambda path: (path in growing, rank(path))):
        variable = variables[path]
        entries[path] = replace(
            entries[path], attrs=corrected_attrs(entries[path].attrs, variable.attrs)
        )
        require_same_meaning(path, entries[path].attrs, variable.attrs)
        if path not in growing:
            stored = read_variable(store, old, path, lazy=variable.ndim > 1)
            if are_equal(stored, variable):
                continue
            if not _may_gain_dim(old, path, variable, dim):
                raise unequal_values(path, dim)
            outgrown[path] = stored

    count = next((one.sizes[dim] for one in variables.values() if dim in one.dims), None)
    transfers, identity = [], old.identity
    for path in growing:
        entry, variable = entries[path], variables[path]
        if count is None:
            variable = with_first_dim(variable, dim)
        elif not variable.ndim and old.is_coord(path):
            variable = variable.set_dims({dim: count})
        variable = conformed(path, entry, variable, dim)
        if path.rpartition("/")[2] == dim:
            require_new_labels(read_variable(store, old, path, lazy=False), variable, dim)
        if isinstance(entry.form, Packed) and not pack:
            stored = read_variable(store, old, path, lazy=True)
            variable = variable.astype(stored.dtype)
            entries[path], transfer = _rewritten(old, path, stored, variable, dim)
            identity = new_token()
        else:
            longer = _extended(entry, variable, dim)
            entries[path], transfer = plan_transfer(longer, variable, old.version, entry.array)
        transfers.append(transfer)

    first = old.entries[growing[0]].array
    for path, stored in outgrown.items():
        stored = stored.set_dims({dim: first.shape[first.dims.index(dim)]})
        variable = variables[path].set_dims({dim: 1 if count is None else count})
        require_same_kind(path, stored, variable)
        entries[path], transfer = _rewritten(old, path, stored, variable, dim)
        transfers.append(transfer)
    return replace(old, entries=entries, identity=identity, revision=new_token()), transfers


def _may_gain_dim(old: Manifest, path: str, variable: xr.Variable, dim: str) -> bool:
    """Whether a scalar coordinate of the archive may gain `dim`, as a pass's ``ascending`` does."""
    is_scalar = old.is_coord(path) and not old.entries[path].array.dims
    return is_scalar and variable.dims in ((), (dim,)) and not is_description(path)


def _rewritten(
    old: Manifest, path: str, stored: xr.Variable, variable: xr.Variable, dim: str
) -> tuple[Entry, Transfer]:
    """An entry under new keys, for all the values of a variable that the old one cannot hold."""
    whole = xr.Variable.concat([stored, variable], dim)
    whole.attrs = stored.attrs
    chunked_as = whole if stored.chunks is None else stored
    entry = plan_entry(old, path, chunked_as, old.free_key_encoding(path), pack=False)
    entry = replace(entry, array=replace(entry.array, shape=whole.shape))
    return plan_transfer(entry, whole, old.version)


def _extended(entry: Entry, variable: xr.Variable, dim: str) -> Entry:
    """The entry with room for the variable."""
    array, form = entry.array, entry.form
    sizes = zip(array.dims, array.shape, strict=True)
    shape = tuple(size + variable.sizes[dim] * (name == dim) for name, size in sizes)
    if form.dtype.kind == "U":  # longer text must not be cut
        form = Form(np.promote_types(form.dtype, variable.dtype))
    return replace(entry, array=replace(array, shape=shape), form=form)
