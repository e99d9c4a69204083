"""Means of the cells around a cell, weighted by how much their surroundings resemble its own.

Non-local means compare patches. The bilateral filter compares single cells, and also weighs by
distance. Both go offset by offset, since one likeness serves the two cells that it compares.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Box, Patch, Stencil, Tile, apply, kernel, least, row, with_values
from hexarray_skimage._units import inverse_unit

# A piece and its sums stay in the cache through all offsets.
_CELLS_AT_ONCE = 2**15
# A larger exponent changes no sum, and would make subnormal numbers, which are slow.
_LARGEST_EXPONENT = 50.0
# Squares are cut off here, so that their sums stay finite.
_LARGEST_SQUARE = 1e30


@dataclass(frozen=True, eq=False)
class Likeness:
    """The weight ``spatial_weight * exp(-max(difference - allowance, 0) / scale)``.

    The difference is the sum of squares over a patch with `patch_weights`, and a mean over the
    channels. Pairs with a gap are left out of it. The scale is a parameter of the tile.

    Attributes
    ----------
    offsets, spatial_weights : numpy.ndarray
        The offsets ``(q, r)`` of the cells to average, in row order, and their weights.
    patch_offsets, patch_weights : numpy.ndarray
        The same for the cells to compare.
    allowance : float
        The difference that noise alone explains.
    """

    offsets: np.ndarray
    spatial_weights: np.ndarray
    patch_offsets: np.ndarray
    patch_weights: np.ndarray
    allowance: float = 0.0

    def averaged(
        self, image: xr.DataArray, channel: Hashable | None, scale: xr.DataArray | float
    ) -> xr.DataArray:
        """The weighted means in an image of floats. The channels share their weights."""
        halo = int(abs(self.offsets).max() + abs(self.patch_offsets).max())
        options: dict[str, Any] = {"halo": halo, "parameters": [scale], "cells": _CELLS_AT_ONCE}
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
        return Stencil.analysing([(self.patch_offsets, self.patch_weights)])

    def __call__(self, tile: Tile, *targets: Patch) -> None:
        channels = tile.others or [tile.source]
        gaps = tile.has_gaps or any(np.isnan(other.values).any() for other in tile.others)
        dtype, middle = tile.source.values.dtype, len(self.offsets) // 2
        # Sums of differences from the cell itself lose no digits to a large mean.
        sums = np.zeros((len(channels), 2, *tile.box.shape), dtype)
        sums[:, 1] = self.spatial_weights[middle]
        # Differences are squared in a unit near those that matter.
        scale = float(tile.parameters[0])
        factor = inverse_unit(math.sqrt(scale + self.allowance), dtype)
        scale, allowance = (one * factor * factor for one in (scale, self.allowance))
        rate = 1 / max(scale, 1 / _LARGEST_SQUARE)
        for (q, r), spatial_weight in zip(
            self.offsets[middle + 1 :].tolist(),
            self.spatial_weights[middle + 1 :].tolist(),
            strict=True,
        ):
            ahead, behind = tile.box.moved(q, r), tile.box.moved(-q, -r)
            both = Box.around([tile.box, behind])
            weights = self._differences(channels, both, q, r, factor, gaps)
            _exponents(weights.values, allowance, rate)
            np.exp(weights.values, out=weights.values)
            for channel, (total, weight) in zip(channels, sums, strict=True):
                sides = (
                    *map(channel.read, (tile.box, ahead, behind)),
                    weights.read(tile.box),
                    weights.read(behind),
                )
                _accumulate(total, weight, *sides, spatial_weight)
        for channel, target, (total, weight) in zip(channels, targets, sums, strict=True):
            np.add(channel.read(tile.box), total / weight, out=target.values)

    def _differences(
        self, channels: Sequence[Patch], box: Box, q: int, r: int, factor: float, gaps: bool
    ) -> Patch:
        """Between the patches around the cells of `box`, and those that lie ``(q, r)`` further."""
        window, dtype = box.grown(int(abs(self.patch_offsets).max())), channels[0].values.dtype
        squares, pairs = np.zeros((2, *window.shape), dtype)
        for channel in channels:
            here, there = channel.read(window), channel.read(window.moved(q, r))
            _add_squares(squares, pairs, here, there, factor, 1 / len(channels), gaps)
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
        if len(self.patch_offsets) == 1:
            return source
        result = Patch.empty(box, source.values.dtype)
        self._over_patch([source], [result])
        return result


@kernel
def _add_squares(
    squares: Any, pairs: Any, here: Any, there: Any, factor: float, share: float, gaps: bool
) -> None:
    kind = squares.dtype.type
    zero, part, largest = kind(0), kind(share), kind(_LARGEST_SQUARE)
    for r in range(len(squares)):
        sums, counts, first, second = row(squares, r), row(pairs, r), row(here, r), row(there, r)
        for q in range(squares.shape[1]):
            step = (first[q] - second[q]) * kind(factor)
            sums[q] += least(step * step, largest) * part if step == step else zero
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
            cells[q] = -(excess if excess < kind(_LARGEST_EXPONENT) else kind(_LARGEST_EXPONENT))


@kernel
def _accumulate(
    totals: Any,
    weights: Any,
    centres: Any,
    ahead: Any,
    behind: Any,
    likeness_ahead: Any,
    likeness_behind: Any,
    spatial_weight: float,
) -> None:
    zero, near = totals.dtype.type(0), totals.dtype.type(spatial_weight)
    for r in range(len(totals)):
        total, weight, centre = row(totals, r), row(weights, r), row(centres, r)
        for others, likeness in ((ahead, likeness_ahead), (behind, likeness_behind)):
            other, like = row(others, r), row(likeness, r)
            for q in range(totals.shape[1]):
                step, share = other[q] - centre[q], like[q] * near
                total[q] += step * share if step == step else zero
                weight[q] += share if step == step else zero
