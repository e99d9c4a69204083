"""The DataTree of coefficients, which carries all that its inverse needs."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.banks import Filter
from hexarray.box import Box
from hexarray.engine.graph import Chunks
from hexarray.engine.layout import Layout
from hexarray.engine.outside import only_owned
from hexarray.engine.patch import Patch
from hexarray.engine.tiling import Output
from hexarray.seams import icosahedron
from hexarray.transforms.frames import Frame, frame_of
from hexarray.transforms.stages import Stage, as_matrix, level_boxes, stage_of, undecimated

_TAP_COLUMNS = "synthesis, channel, q, r, value"
_RESERVED = re.compile(r"(image_)*(valid|detail|approx|dilation|taps|tap|tap_column|to|from)")
_BAND = re.compile(r"(image_)*(sub)*band")


class Level(NamedTuple):
    """The bands of one level, and which of its cells stand for valid ones."""

    detail: Patch
    valid: Patch


def tree_outputs(
    stages: Sequence[Stage], boxes: Sequence[Box], chunks: Sequence[Chunks], dtype: np.dtype
) -> list[Output]:
    """The image's ``valid``, the approximation, and each level's bands and ``valid``.

    `boxes` and `chunks` begin with the image's own.
    """
    mask = np.dtype(bool)
    outputs = [Output(boxes[0], mask, chunks[0]), Output(boxes[-1], dtype, chunks[-1])]
    for stage, box, level_chunks in zip(stages, boxes[1:], chunks[1:], strict=True):
        outputs.append(Output(box, dtype, level_chunks, (len(stage.analysis) - 1,)))
        outputs.append(Output(box, mask, level_chunks))
    return outputs


def owned_levels(levels: list[Level], layout: Layout) -> list[Level]:
    """On a globe, decimated levels that are valid only in the cells of each coarser globe."""
    if not layout.seams:
        return levels
    size = layout.seams.body.shape[0]
    return [
        Level(detail, only_owned(marks, icosahedron(size >> depth), layout.patches))
        for depth, (detail, marks) in enumerate(levels, 1)
    ]


def build_tree(
    frame: Frame,
    stages: Sequence[Stage],
    valid: Patch,
    levels: Sequence[Level],
    approx: Patch,
    settings: Mapping[str, str],
) -> xr.DataTree:
    """Label a transform's arrays. `settings` has its ``transform``, ``mode`` and ``wavelet``."""
    image, layout = frame.array, frame.layout
    band = "band"
    while band in image.dims:
        band = f"sub{band}"

    nodes = {}
    for depth in range(min(1, len(stages)), len(stages) + 1):
        detail, marks = levels[depth - 1] if depth else (None, valid)
        coords = _escaped(frame.level_coords(stages[:depth], marks.box))
        coords["valid"] = layout.variable(marks.values)
        variables = {}
        if detail is not None:
            variables["detail"] = layout.variable(detail.values, band)
            coords[band] = np.arange(1, len(stages[depth - 1].analysis))
            coords |= _stage_coords(stages[depth - 1])
        if depth == len(stages):
            variables["approx"] = layout.variable(approx.values)
        for variable in variables.values():
            variable.attrs = image.attrs
        nodes[f"level_{depth}"] = xr.Dataset(variables, coords)

    footprint = layout.variable(valid.values).transpose(*image.dims)
    described: dict[Hashable, Any] = {"image_name": image.name, "dim": frame.dim}
    described |= {"transform": settings["transform"], "mode": settings["mode"]}
    footprint.attrs = {key: value for key, value in described.items() if value is not None}
    coords = _escaped(dict(image.coords.variables)) | {"valid": footprint}
    nodes["footprint"] = xr.Dataset(coords=coords, attrs=image.attrs)
    tree = xr.DataTree()
    tree.attrs, tree.children = settings, {name: xr.DataTree(node) for name, node in nodes.items()}
    return tree


@dataclass(frozen=True)
class Coefficients:
    """A tree that has been checked.

    Attributes
    ----------
    frame : Plane or Line
        The frame of the footprint's ``valid``.
    nodes : list of xarray.Dataset
        The footprint, then each level.
    """

    frame: Frame
    stages: tuple[Stage, ...]
    nodes: list[xr.Dataset]
    approx: xr.Variable
    mode: str

    @classmethod
    def of(cls, tree: xr.DataTree) -> Coefficients:
        """Read a tree, or say what it lacks."""
        if not isinstance(tree, xr.DataTree):
            raise TypeError(
                f"expected the DataTree that wavedec, swt or compress gives, not "
                f"{type(tree).__name__}"
            )
        depths = [int(name[6:]) for name in tree.children if re.fullmatch(r"level_\d+", name)]
        deepest = max(depths, default=1)
        nodes = [_node(tree, "footprint", "valid")]
        for depth in range(1, deepest + 1):
            nodes.append(_node(tree, f"level_{depth}", "detail", "valid", "dilation", "taps"))
        approx = _node(tree, f"level_{deepest}", "approx").variables["approx"]
        valid = nodes[0]["valid"]
        if not {"transform", "mode"} <= valid.attrs.keys():
            raise ValueError("the footprint's coordinate 'valid' has lost its attrs: restore them")
        stages = tuple(_stage_in(node) for node in nodes[1:])
        if valid.attrs["transform"] == "undecimated":
            stages = undecimated(stages)
        frame = frame_of(valid, valid.attrs.get("dim"))
        return cls(frame, stages, nodes, approx, valid.attrs["mode"])

    def detail(self, depth: int) -> tuple[xr.Variable, Hashable]:
        """The bands of a level, and their dim."""
        node, count = self.nodes[depth], len(self.stages[depth - 1].analysis) - 1
        detail = node.variables["detail"]
        extra = [dim for dim in detail.dims if dim not in self.frame.array.dims]
        labels = [node[dim].values.tolist() for dim in extra]
        if labels != [list(range(1, count + 1))]:
            raise ValueError(
                f"level_{depth}/detail must have the bands 1 to {count}, in order, and otherwise "
                f"the image's dims, not {dict(detail.sizes)}: to leave out a band, set it to zero"
            )
        return detail, extra[0]

    def checked_box(self, depth: int, variable: xr.Variable) -> Box:
        """The box of a level, if `variable` has every coefficient that the footprint needs."""
        frame, node, whole = self.frame, self.nodes[depth], self.frame.layout.box
        for dim in set(frame.array.dims) - set(frame.transformed_dims):
            mine, theirs = node.indexes.get(dim), self.nodes[0].indexes.get(dim)
            differ = mine is not None and theirs is not None and not mine.equals(theirs)
            if differ or variable.sizes.get(dim) != frame.array.sizes[dim]:
                raise ValueError(
                    f"level_{depth} and the footprint differ along {dim!r}: select from the whole "
                    f"tree at once, as in coeffs.sel({dim}=...)"
                )
        box, stages = frame.box_of(node) if depth else whole, self.stages[:depth]
        if self.mode == "periodization":
            complete = box.size * math.prod(stage.density for stage in stages) == whole.size
        else:
            complete = box.covers(level_boxes(stages, whole)[-1])
        if not complete:
            raise ValueError(
                f"level_{depth} lacks coefficients that the footprint needs, as after .sel() "
                "along the transformed dims: keep the tree whole, and use waverec(region=...)"
            )
        return box

    def image(self, node: xr.Dataset, values: xr.Variable) -> xr.DataArray:
        """The image with the labels of `node`, and the name, attrs and dims of the original."""
        original = self.frame.array
        coords = {
            _unescaped(name, coord): coord
            for name, coord in node.coords.variables.items()
            if name != "valid" and set(coord.dims) <= set(original.dims)
        }
        return xr.DataArray(
            values.transpose(*original.dims),
            coords,
            name=original.attrs.get("image_name"),
            attrs=self.nodes[0].attrs,
        )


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
    if _BAND.fullmatch(str(name)):
        return not _labels_a_dim(name, coord)
    return bool(_RESERVED.fullmatch(str(name)))


def _labels_a_dim(name: Hashable, coord: Any) -> bool:
    return name in getattr(coord, "dims", (name,))


def _node(tree: xr.DataTree, name: str, *variables: str) -> xr.Dataset:
    node = tree.children[name].to_dataset() if name in tree.children else None
    if node is None or (missing := [one for one in variables if one not in node.variables]):
        lack = name if node is None else f"{name}/{missing[0]}"
        raise ValueError(
            f"the tree has no {lack}, which its inverse needs: keep all nodes and coordinates, "
            "and set coefficients to zero rather than dropping them. A mean over a batch dim "
            "drops coordinates, and so does arithmetic between trees with different gaps or banks"
        )
    return node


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
    table = np.asarray(node.variables["taps"].transpose("tap", "tap_column").values, float)
    dilation = node.variables["dilation"].transpose("to", "from").values
    return _parsed(as_matrix(dilation.astype(int)), table.tobytes())


@lru_cache(maxsize=64)
def _parsed(dilation: Any, table_bytes: bytes) -> Stage:
    table = np.frombuffer(table_bytes).reshape(-1, 5)
    sides = []
    for side in (table[table[:, 0] == 0], table[table[:, 0] == 1]):
        channels = (side[side[:, 1] == channel] for channel in np.unique(side[:, 1]))
        sides.append(tuple(Filter(taps[:, 2:4].astype(int), taps[:, 4]) for taps in channels))
    return stage_of(dilation, *sides)
