"""Means of the cells around a cell, weighted by how much their surroundings resemble its own.

Non-local means compare patches. The bilateral filter compares single cells, and also weighs by
distance. Both go offset by offset, since one likeness serves the two cells that it compares.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Box, Patch, Stencil, Tile, apply, kernel, row, with_values

# A piece and its sums stay in the cache through all offsets.
_PIECE = 2**15
# A larger exponent changes no sum, and would make subnormal numbers, which are slow.
_FAINTEST = 50.0


@dataclass(frozen=True, eq=False)
class Likeness:
    """The weight ``nearness * exp(-max(difference - allowance, 0) / scale)``.

    The difference is the sum of squares over a patch with `patch_weights`, and a mean over the
    channels. Pairs with a gap are left out of it. The scale is a parameter of the tile.

    Attributes
    ----------
    offsets, nearness : numpy.ndarray
        The offsets ``(q, r)`` of the cells to average, in row order, and their weights.
    patch, patch_weights : numpy.ndarray
        The same for the cells to compare.
    allowance : float
        The difference that noise alone explains.
    """

    offsets: np.ndarray
    nearness: np.ndarray
    patch: np.ndarray
    patch_weights: np.ndarray
    allowance: float = 0.0

    def averaged(
        self, image: xr.DataArray, channel: Hashable | None, scale: xr.DataArray | float
    ) -> xr.DataArray:
        """The weighted means in an image of floats. The channels share their weights."""
        halo = int(abs(self.offsets).max() + abs(self.patch).max())
        options: dict[str, Any] = {"halo": halo, "parameters": [scale], "cells": _PIECE}
        if channel is None:
            return apply(self, image, **options)[0]
        channels = [image.isel({channel: at}, drop=True) for at in range(image.sizes[channel])]
        # The first image says where the gaps are: here, where no channel has a value.
        guide = with_values(channels[0], abs(image.variable).fillna(-1).max(channel, skipna=False))
        guide = guide.where(guide >= 0)
        results = apply(self, guide, *channels, dtypes=[image.dtype] * len(channels), **options)
        return with_values(image, xr.Variable.concat([one.variable for one in results], channel))

    @cached_property
    def _over_patch(self) -> Stencil:
        return Stencil.analysing([(self.patch, self.patch_weights)])

    def __call__(self, tile: Tile, *targets: Patch) -> None:
        channels = tile.others or [tile.source]
        gaps = tile.has_gaps or any(np.isnan(other.values).any() for other in tile.others)
        dtype, middle = tile.source.values.dtype, len(self.offsets) // 2
        # Sums of differences from the cell itself lose no digits to a large mean.
        sums = np.zeros((len(channels), 2, *tile.box.shape), dtype)
        sums[:, 1] = self.nearness[middle]
        rate = min(1 / max(float(tile.parameters[0]), 1e-300), float(np.finfo(dtype).max))
        for (q, r), nearness in zip(
            self.offsets[middle + 1 :].tolist(), self.nearness[middle + 1 :].tolist(), strict=True
        ):
            behind = _moved(tile.box, -q, -r)
            weights = self._differences(channels, Box.around([tile.box, behind]), q, r, gaps)
            _exponents(weights.values, self.allowance, rate)
            np.exp(weights.values, out=weights.values)
            for channel, (total, weight) in zip(channels, sums, strict=True):
                ahead = _moved(tile.box, q, r)
                sides = (
                    *map(channel.read, (tile.box, ahead, behind)),
                    weights.read(tile.box),
                    weights.read(behind),
                )
                _accumulate(total, weight, *sides, nearness)
        for channel, target, (total, weight) in zip(channels, targets, sums, strict=True):
            np.add(channel.read(tile.box), total / weight, out=target.values)

    def _differences(
        self, channels: Sequence[Patch], box: Box, q: int, r: int, gaps: bool
    ) -> Patch:
        """Between the patches around the cells of `box`, and those that lie ``(q, r)`` further."""
        window, dtype = box.grown(int(abs(self.patch).max())), channels[0].values.dtype
        squares, pairs = np.zeros((2, *window.shape), dtype)
        for channel in channels:
            here, there = channel.read(window), channel.read(_moved(window, q, r))
            _add_squares(squares, pairs, here, there, 1 / len(channels), gaps)
        result = self._summed(Patch(squares, window), box)
        if gaps:
            shares = self._summed(Patch(pairs, window), box).values
            np.divide(
                result.values,
                shares / float(self.patch_weights.sum()),
                result.values,
                where=shares > 0,
            )
        return result

    def _summed(self, source: Patch, box: Box) -> Patch:
        if len(self.patch) == 1:
            return source
        result = Patch.empty(box, source.values.dtype)
        self._over_patch([source], [result])
        return result


def _moved(box: Box, q: int, r: int) -> Box:
    return Box(box.r_start + r, box.r_stop + r, box.q_start + q, box.q_stop + q)


@kernel
def _add_squares(squares: Any, pairs: Any, here: Any, there: Any, share: float, gaps: bool) -> None:
    zero, part = squares.dtype.type(0), squares.dtype.type(share)
    for r in range(len(squares)):
        sums, counts, first, second = row(squares, r), row(pairs, r), row(here, r), row(there, r)
        for q in range(squares.shape[1]):
            step = first[q] - second[q]
            sums[q] += step * step * part if step == step else zero
        for q in range(squares.shape[1] if gaps else 0):
            step = first[q] - second[q]
            counts[q] += part if step == step else zero


@kernel
def _exponents(differences: Any, allowance: float, rate: float) -> None:
    """Turn differences into the logarithms of weights."""
    kind = differences.dtype.type
    for r in range(len(differences)):
        cells = row(differences, r)
        for q in range(differences.shape[1]):
            excess = (cells[q] - kind(allowance)) * kind(rate)
            excess = excess if excess > kind(0) else kind(0)
            cells[q] = -(excess if excess < kind(_FAINTEST) else kind(_FAINTEST))


@kernel
def _accumulate(
    totals: Any,
    weights: Any,
    centres: Any,
    ahead: Any,
    behind: Any,
    likeness_ahead: Any,
    likeness_behind: Any,
    nearness: float,
) -> None:
    zero, near = totals.dtype.type(0), totals.dtype.type(nearness)
    for r in range(len(totals)):
        total, weight, centre = row(totals, r), row(weights, r), row(centres, r)
        for others, likeness in ((ahead, likeness_ahead), (behind, likeness_behind)):
            other, like = row(others, r), row(likeness, r)
            for q in range(totals.shape[1]):
                step, share = other[q] - centre[q], like[q] * near
                total[q] += step * share if step == step else zero
                weight[q] += share if step == step else zero
