"""The DataTree of coefficients, which carries all that its inverse needs."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hexarray._internals import pandas_index, quick_array, quick_node
from hexarray.banks import Filter
from hexarray.box import NOWHERE, Box
from hexarray.engine.jobs import Output
from hexarray.engine.patch import Patch
from hexarray.engine.tiling import even_chunks
from hexarray.transforms.batches import (
    WAY_OUT,
    checked_against_gaps,
    note_shared_footprint,
    with_footprint,
)
from hexarray.transforms.domains import Domain, ImageDomain, domain_of
from hexarray.transforms.extents import DiamondShapes, Extent, stored_extents
from hexarray.transforms.parts import Parts
from hexarray.transforms.responses import band_directions
from hexarray.transforms.stages import Stage, as_matrix, stage_of, undecimated

#: The coordinate along the bands that has the direction of the waves which each passes.
DIRECTION = "direction"

_DIRECTION_ATTRS = {"long_name": "direction of variation, from the x axis", "units": "degree"}
_TAP_COLUMNS = "synthesis, channel, q, r, value"
_RESERVED = re.compile(
    r"(image_)*(valid|detail|approx|dilation|taps|tap|tap_column|to|from|(?P<band>(sub)*band))"
)


def tree_outputs(
    stages: Sequence[Stage], extents: Sequence[Extent], tiles: Sequence[Any], dtype: np.dtype
) -> Parts[Output]:
    """The arrays of a tree. `extents`, and the shapes of the `tiles`, begin with the image's."""
    masks = [
        mask_output(one.box, tile, one.cells) for one, tile in zip(extents, tiles, strict=True)
    ]
    bands = [
        Output(mask.box, dtype, mask.chunks, (), extent.coefficients)
        for mask, extent in zip(masks, extents, strict=True)
    ]
    details = [
        band._replace(layers=(len(stage.analysis) - 1,))
        for band, stage in zip(bands[1:], stages, strict=True)
    ]
    return Parts(masks[0], bands[-1], NO_OUTPUT, details, masks[1:])


def mask_output(box: Box, tile: Sequence[int], cells: DiamondShapes = None) -> Output:
    """A mask in chunks of the shape `tile`."""
    return Output(box, np.dtype(bool), even_chunks(box, tile), (), cells)


NO_OUTPUT = mask_output(NOWHERE, (1, 1))


def build_tree(
    domain: Domain,
    stages: Sequence[Stage],
    parts: Parts[Patch],
    settings: Mapping[str, str],
    packets: Sequence[tuple[int, ...]] = (),
) -> xr.DataTree:
    """Label a transform's arrays, whose bands may be other `packets` than a level's channels.

    `settings` has its ``transform``, ``mode`` and ``wavelet``.
    """
    image, layout = domain.array, domain.layout
    band = "band"
    while band in image.dims:
        band = f"sub{band}"
    direction = f"{band}_{DIRECTION}" if DIRECTION in {*image.dims, *image.coords} else DIRECTION
    is_exact = settings["mode"] != "compress"

    nodes = {}
    for depth in range(min(1, len(stages)), len(stages) + 1):
        marks = parts.valid[depth - 1] if depth else parts.footprint
        coords = _escaped(domain.level_coords(stages[:depth], marks.box))
        coords["valid"] = layout.variable(marks.values)
        variables = {}
        if depth:
            variables["detail"] = layout.variable(parts.details[depth - 1].values, band)
            numbers = packets[depth - 1] if packets else range(1, len(stages[depth - 1].analysis))
            coords[band] = np.array(numbers, int) if packets else pd.RangeIndex(1, len(numbers) + 1)
            if isinstance(domain, ImageDomain) and domain.dim is None and is_exact:
                angles = band_directions(tuple(stages[:depth]), domain.lattice, numbers)
                coords[direction] = xr.Variable(
                    band, angles.copy(), _DIRECTION_ATTRS, fastpath=True
                )
            coords |= _stage_coords(stages[depth - 1])
        if depth == len(stages):
            variables["approx"] = layout.variable(parts.approx.values)
        for variable in variables.values():
            variable.attrs = image.attrs
        nodes[f"level_{depth}"] = quick_node(variables, coords, {}, image)

    footprint = _in_order(layout.variable(parts.footprint.values), image.dims)
    described: dict[Hashable, Any] = {"image_name": image.name, "dim": domain.dim}
    described |= {"transform": settings["transform"], "mode": settings["mode"]}
    footprint.attrs = {key: value for key, value in described.items() if value is not None}
    coords = _escaped(dict(image.coords.variables)) | {"valid": footprint}
    nodes["footprint"] = quick_node({}, coords, image.attrs, image)
    tree = quick_node({}, {}, settings, image, nodes)
    note_shared_footprint(tree, domain.averaged_dims)
    return tree


@dataclass(frozen=True)
class Coefficients:
    """A tree that has been checked.

    Attributes
    ----------
    domain : ImageDomain or LineDomain
        The domain of the footprint's ``valid``.
    nodes : list of xarray.Dataset
        The footprint, then each level.
    """

    domain: Domain
    stages: tuple[Stage, ...]
    nodes: list[xr.Dataset]
    approx: xr.Variable
    mode: str
    is_packets: bool = False

    @classmethod
    def of(cls, tree: xr.DataTree) -> Coefficients:
        """Read a tree, or say what it lacks."""
        if not isinstance(tree, xr.DataTree):
            raise TypeError(
                f"expected the DataTree that wavedec, swt or compress gives, not "
                f"{type(tree).__name__}"
            )
        tree = with_footprint(tree)
        depths = [int(name[6:]) for name in tree.children if re.fullmatch(r"level_\d+", name)]
        deepest = max(depths, default=1)
        nodes = [_node(tree, "footprint")]
        for depth in range(1, deepest + 1):
            nodes.append(_node(tree, f"level_{depth}", "detail", "dilation", "taps"))
        last = nodes[-1] if deepest else _node(tree, "level_0")
        _require(last, f"level_{deepest}", "approx")
        _require(nodes[0], "footprint", "valid")
        valid = nodes[0]["valid"]
        if not {"transform", "mode"} <= valid.attrs.keys():
            raise ValueError("the footprint's coordinate 'valid' has lost its attrs: restore them")
        stages = tuple(_stage_in(node) for node in nodes[1:])
        if valid.attrs["transform"] == "undecimated":
            stages = undecimated(stages)
        domain = domain_of(valid, valid.attrs.get("dim"))
        if "image_valid" in valid.coords:  # the image was itself a subband
            domain.layout = replace(domain.layout, has_margin=True)
        marks, approx = checked_against_gaps(valid.variable, last, domain.averaged_dims)
        if marks is not valid.variable:
            nodes[0] = nodes[0].assign_coords(valid=marks)
        return cls(
            domain,
            stages,
            nodes,
            approx,
            valid.attrs["mode"],
            valid.attrs["transform"] == "packets",
        )

    def detail(self, depth: int) -> tuple[xr.Variable, Hashable]:
        """The bands of a level, and their dim."""
        node, count = self.nodes[depth], len(self.stages[depth - 1].analysis) - 1
        detail = node.variables["detail"]
        extra = [dim for dim in detail.dims if dim not in self.domain.array.dims]
        if len(extra) != 1 or not (
            self.is_packets or _labels(node, extra[0]) == [*range(1, count + 1)]
        ):
            bands = "all its bands" if self.is_packets else f"the bands 1 to {count}, in order,"
            raise ValueError(
                f"level_{depth}/detail must have {bands} and otherwise the image's dims, not "
                f"{dict(detail.sizes)}: to leave out a band, set it to zero"
            )
        return detail, extra[0]

    def bands(self, depth: int) -> list[int]:
        """The packet number of each band of a level."""
        return _labels(self.nodes[depth], self.detail(depth)[1])

    def checked_box(self, depth: int, variable: xr.Variable) -> Box:
        """The box of a level, if `variable` has every coefficient that the footprint needs."""
        domain, node, whole = self.domain, self.nodes[depth], self.domain.layout.box
        for dim in set(domain.array.dims) - set(domain.transformed_dims):
            mine, theirs = pandas_index(node, dim), pandas_index(self.nodes[0], dim)
            differ = mine is not None and theirs is not None and not mine.equals(theirs)
            if differ or variable.sizes.get(dim) != domain.array.sizes[dim]:
                raise ValueError(
                    f"level_{depth} and the footprint differ along {dim!r}: select from the whole "
                    f"tree at once, as in coeffs.sel({dim}=...)"
                )
        box, stages = domain.box_of(node) if depth else whole, self.stages[:depth]
        if self.mode == "periodization":
            complete = box.size * math.prod(stage.density for stage in stages) == whole.size
        else:
            complete = box.covers(stored_extents(domain.layout, stages)[-1].box)
        if not complete:
            raise ValueError(
                f"level_{depth} lacks coefficients that the footprint needs, as after .sel() "
                "along the transformed dims: keep the tree whole, and use waverec(region=...)"
            )
        return box

    def image(self, node: xr.Dataset, values: xr.Variable) -> xr.DataArray:
        """The image with the labels of `node`, and the name, attrs and dims of the original."""
        original = self.domain.array
        coords = {
            _unescaped(name, coord): coord
            for name, coord in node.coords.variables.items()
            if name != "valid" and set(coord.dims) <= set(original.dims)
        }
        variable = _in_order(values, original.dims)
        variable.attrs = self.nodes[0].attrs
        return quick_array(variable, coords, original.attrs.get("image_name"), node)


def _in_order(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    return variable if variable.dims == dims else variable.transpose(*dims)


def _labels(node: xr.Dataset, dim: Hashable) -> list[Any]:
    index = pandas_index(node, dim)
    return list(range(node.sizes[dim]) if index is None else index)


def _escaped(coords: dict[Hashable, Any]) -> dict[Hashable, Any]:
    """Keep an image's own coordinates apart from the tree's: a subband has a ``valid`` too."""
    escaped = {}
    for name, coord in coords.items():
        if _is_reserved(name, coord) and _labels_a_dim(name, coord):
            raise ValueError(f"a tree of coefficients needs the name {name!r}: rename that dim")
        escaped[f"image_{name}" if _is_reserved(name, coord) else name] = coord
    return escaped


def _unescaped(name: Hashable, coord: xr.Variable) -> Hashable:
    return str(name).removeprefix("image_") if _is_reserved(name, coord) else name


def _is_reserved(name: Hashable, coord: Any) -> bool:
    """The bands give way to a dim of their name, but not to another coordinate."""
    match = _RESERVED.fullmatch(str(name))
    return bool(match and not (match["band"] and _labels_a_dim(name, coord)))


def _labels_a_dim(name: Hashable, coord: Any) -> bool:
    return name in getattr(coord, "dims", (name,))


def _node(tree: xr.DataTree, name: str, *variables: str) -> xr.Dataset:
    if name not in tree.children:
        raise _lacking(name)
    # Looking for inherited coordinates takes time, and a root seldom has any.
    node = tree.children[name].to_dataset(inherit=bool(tree.parent or tree.dims))
    _require(node, name, *variables)
    return node


def _require(node: xr.Dataset, name: str, *variables: str) -> None:
    if missing := [one for one in variables if one not in node.variables]:
        raise _lacking(f"{name}/{missing[0]}")


def _lacking(path: str) -> ValueError:
    return ValueError(
        f"the tree has no {path}, which its inverse needs: keep all nodes and coordinates, and set "
        "coefficients to zero rather than dropping them. Arithmetic between trees with different "
        "gaps or banks drops coordinates. So does a mean over a batch dim, unless the slices "
        f"shared their gaps and were transformed in memory: {WAY_OUT}"
    )


def _stage_coords(stage: Stage) -> dict[Hashable, xr.Variable]:
    return {
        "dilation": xr.Variable(("to", "from"), np.array(stage.dilation)),
        "taps": xr.Variable(("tap", "tap_column"), _table(stage).copy(), {"columns": _TAP_COLUMNS}),
    }


@lru_cache(maxsize=64)
def _table(stage: Stage) -> np.ndarray:
    return np.array(
        [
            (side, channel, *offset, value)
            for side, filters in enumerate((stage.analysis, stage.synthesis))
            for channel, one in enumerate(filters)
            for offset, value in zip(one.offsets, one.values, strict=True)
        ]
    )


def _stage_in(node: xr.Dataset) -> Stage:
    table = np.asarray(_in_order(node.variables["taps"], ("tap", "tap_column")).values, float)
    dilation = _in_order(node.variables["dilation"], ("to", "from")).values
    return _parsed(as_matrix(dilation.astype(int)), table.tobytes())


@lru_cache(maxsize=64)
def _parsed(dilation: Any, table_bytes: bytes) -> Stage:
    table = np.frombuffer(table_bytes).reshape(-1, 5)
    sides = []
    for side in (table[table[:, 0] == 0], table[table[:, 0] == 1]):
        channels = (side[side[:, 1] == channel] for channel in np.unique(side[:, 1]))
        sides.append(tuple(Filter(taps[:, 2:4].astype(int), taps[:, 4]) for taps in channels))
    return stage_of(dilation, *sides)
