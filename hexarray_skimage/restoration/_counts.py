"""Denoising counts of events, whose noise is Poisson's."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import CellError, Layout, Patch, Tile, apply, is_large, summarise
from hexarray.engine.statistics import NUMBERS
from hexarray_skimage._arguments import as_float_image
from hexarray_skimage._results import lazily
from hexarray_skimage._wavelets.cascade import Approximations, occupied
from hexarray_skimage._wavelets.filling import extended
from hexarray_skimage._wavelets.model import NoiseModel, stated_sigma, warn
from hexarray_skimage._wavelets.shrinkage import CELLS, Rule, approximations_for, rescale_tile
from hexarray_skimage._wavelets.uneven import BORROWING

# Counts have a variance of about their mean, or more. A step from 0 to 1 has less than this share.
_LEAST_DISPERSION = 0.75
# A look at every so many cells shows of most images that they are no counts.
_GLANCE = 997


def denoised_counts(
    image: xr.DataArray, exposure: Any, bank: hx.FilterBank, rules: Sequence[Rule]
) -> xr.DataArray:
    """The expected counts per unit of `exposure`, scaled so that each slice keeps its total."""
    counts = as_float_image(image, preserve_range=True)
    given = NoiseModel(
        1.0 if exposure is None else stated_sigma(exposure, image, name="exposure"), 0.0
    )
    if not rules:
        raise ValueError("wavelet_levels=0 leaves counts as they are: give 1 or more")
    levels = approximations_for(bank, len(rules), bool(given.images), is_poisson=True)
    function = partial(_rates_tile, levels, tuple(rules))
    shrunk = partial(apply, function, counts, *given.images, halo=levels.halo(), cells=CELLS)
    (rates,) = shrunk(parameters=[*given.parameters, 1.0])
    totals = summarise(
        _totals, rates, counts, *given.images, size=2, parameters=given.parameters[1:]
    )
    factor = (totals[..., 0] / totals[..., 1].where(totals[..., 1] > 0)).fillna(1)
    layout = Layout.of(rates)
    if is_large(layout.values(rates.variable), layout.batch_axes):
        # Computed anew, so that no chunk waits in memory for the factor.
        (result,) = shrunk(parameters=[*given.parameters, factor])
    else:
        (result,) = apply(_scale_tile, rates, halo=0, parameters=[factor])
    if exposure is not None:
        result.attrs = {name: value for name, value in result.attrs.items() if name != "units"}
    return result


def warned_of_counts(sigma: Any, image: xr.DataArray) -> xr.DataArray:
    """The estimate `sigma`, with a warning, when it is computed, if `image` is of sparse counts."""
    moments = summarise(_moments, as_float_image(image, preserve_range=True), size=4).variable
    if sigma.chunks is None:
        _warned(sigma.values, moments.values)
        return sigma
    return lazily(_warned, sigma, moments, input_core_dims=[[], [NUMBERS]])


def _moments(cells: np.ndarray) -> list[float]:
    """Those of order 0 to 2, and whether a value is no count."""
    if _is_no_count(cells.ravel()[::_GLANCE]).any() or _is_no_count(cells).any():
        return [0, 0, 0, True]
    known = cells[cells == cells].astype(float)
    return [known.size, known.sum(), np.square(known).sum(), False]


def _warned(sigma: np.ndarray, moments: np.ndarray) -> np.ndarray:
    cells, total, squares, others = np.moveaxis(moments, -1, 0)
    is_dispersed = squares - total**2 / np.maximum(cells, 1) > _LEAST_DISPERSION * total
    if np.any((others == 0) & (total < cells) & is_dispersed):
        warn(
            "the image looks like sparse counts, whose noise is estimated at 0 or wrongly, since "
            "most neighbours are equal: use denoise_wavelet(counts, noise='poisson')"
        )
    return sigma


def _is_no_count(values: np.ndarray) -> np.ndarray:
    """True at negative and fractional values."""
    return (values < 0) | (values > np.floor(values))


def _rates_tile(levels: Approximations, rules: Sequence[Rule], tile: Tile, target: Patch) -> None:
    exposure = tile.others[0].values if tile.others else tile.parameters[1]
    _check(tile, np.broadcast_to(exposure, tile.source.box.shape))
    inner = occupied(tile)
    if tile.others:
        _weighted_rates(levels, rules, tile, target)
    else:
        rescale_tile(levels, rules, tile._replace(parameters=[0.0, 1.0]), target, inner)
        target.cropped(inner).values[...] /= exposure if exposure > 0 else np.nan
    written = target.cropped(inner).values
    np.maximum(written, 0, out=written)
    written *= float(tile.parameters[-1])


def _weighted_rates(
    levels: Approximations, rules: Sequence[Rule], tile: Tile, target: Patch
) -> None:
    """A cell without exposure is filled as a gap is, if a cell nearby has some."""
    (counts, window), (given, _), dtype = tile.source, tile.others[0], target.values.dtype
    exposure = np.where((given > 0) & (given < np.inf), given, np.nan)
    rates, sigma = (Patch(one.astype(dtype), window) for one in (counts / exposure, exposure**-0.5))
    rescale_tile(levels, rules, Tile(tile.box, rates, True, [sigma], [0.0]), target, occupied(tile))
    stated = tile.others[0].read(tile.box)
    target.values[np.isnan(stated)] = np.nan
    if (stated == 0).any():
        exposed = extended(Patch(0 * rates.values + 1, window), tile.box, BORROWING)
        target.values[exposed.values == 0] = np.nan


def _check(tile: Tile, exposures: np.ndarray) -> None:
    counts, exposure = tile.source.read(tile.box), exposures[tile.box.within(tile.source.box)]
    faults = {
        "the count is negative at {}: make fill values gaps, with counts.where(counts >= 0)": (
            counts < 0
        ),
        "the count is fractional at {}: noise='poisson' needs whole numbers of events. Give a "
        "rate as its counts and exposure=, and use noise='gaussian' for other values": (
            _is_no_count(counts)
        ),
        "exposure is negative or infinite at {}: make such cells gaps, with NaN": (
            ((exposure < 0) | (exposure == np.inf)) & (counts == counts)
        ),
        "exposure is 0 under a count at {}, which makes the rate infinite: correct it, or make "
        "such cells gaps, with counts.where(exposure > 0)": (exposure == 0) & (counts > 0),
    }
    for text, found in faults.items():
        if found.any():
            raise CellError(text, tile.box, found)


def _totals(rates: np.ndarray, counts: np.ndarray, exposure: Any) -> list[float]:
    """That of the counts, and that of the expected counts, over the cells that have a rate."""
    expected = rates * exposure
    return [one.sum(where=expected == expected, dtype=float) for one in (counts, expected)]


def _scale_tile(tile: Tile, target: Patch) -> None:
    np.multiply(tile.source.values, float(tile.parameters[0]), out=target.values)
