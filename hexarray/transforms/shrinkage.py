"""Thresholds on a tree of coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hexarray.image import as_floats
from hexarray.transforms.responses import band_gains
from hexarray.transforms.tree import Coefficients


def threshold(coeffs: xr.DataTree, value: Any, mode: str = "soft") -> xr.DataTree:
    """Shrink the details that are no larger than noise. The approximation is spared.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec`, `swt` or `wavelet_packets`.
    value : float or sequence or xarray.DataArray
        The threshold, in the image's units: three times the noise's standard deviation removes
        nearly all white noise. Each band scales it by its own noise gain. A sequence has one
        entry for each level, the finest first, which may again have one for each band. A
        DataArray may vary along ``level``, the bands and the batch dims, and may be NaN for a
        slice without a valid cell.
    mode : {"soft", "hard", "garrote"}
        A coefficient ``d`` below its band's threshold ``t`` becomes zero. The others move toward
        zero by ``t``, stay, or move by ``t**2 / |d|``.

    Returns
    -------
    xarray.DataTree
        A new tree.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> noise = hx.from_axial(np.random.default_rng(0).normal(size=(128, 128)))
    >>> rest = hx.waverec(hx.threshold(hx.wavedec(noise, level=4), 3.0))
    >>> bool(rest.std() < 0.3)
    True
    >>> finest_gone = hx.threshold(hx.wavedec(noise, level=2), [np.inf, 0])
    >>> float(abs(finest_gone["level_1"]["detail"]).max())
    0.0
    """
    if not isinstance(mode, str) or mode not in RULES:
        raise ValueError(f"mode={mode!r} is unknown: use 'soft', 'hard' or 'garrote'")
    tree = Coefficients.of(coeffs)
    result = coeffs.copy()
    for depth, own in enumerate(_by_level(value, tree), 1):
        detail, band = tree.detail(depth)
        detail = detail.copy(deep=False, data=as_floats(detail.data))
        gains = xr.Variable([band], band_gains(tree.stages[:depth], tree.bands(depth)))
        limits = (_checked_value(own, tree, depth) * gains).astype(detail.dtype)
        shrunk = xr.apply_ufunc(
            RULES[mode], detail, limits, dask="parallelized", output_dtypes=[detail.dtype]
        )
        shrunk.attrs = detail.attrs
        result[f"level_{depth}"].dataset = tree.nodes[depth].assign(detail=shrunk)
    return result


def _by_level(value: Any, tree: Coefficients) -> list[Any]:
    """The threshold of each level, finest first."""
    count = len(tree.stages)
    if isinstance(value, xr.DataArray):
        if "level" not in value.dims or "level" in tree.domain.array.dims:
            return [value] * count
        labels = value["level"].values.tolist() if "level" in value.coords else None
        if labels is not None and sorted(labels) != list(range(1, value.sizes["level"] + 1)):
            raise ValueError(f"value has the levels {labels}: label them from 1, the finest")
        value = [
            one.drop_vars("level", errors="ignore")
            for one in (value.sortby("level") if labels else value).transpose("level", ...)
        ]
    elif not isinstance(value, list | tuple) and not np.ndim(value):
        return [value] * count
    if len(value) != count:
        raise ValueError(
            f"value has {len(value)} thresholds, but the tree has {count} levels: give one number, "
            "or one for each level, the finest first"
        )
    return list(value)


def _checked_value(value: Any, tree: Coefficients, depth: int) -> xr.Variable:
    image, band, numbers = tree.domain.array, tree.detail(depth)[1], tree.bands(depth)
    if not isinstance(value, xr.DataArray) and np.ndim(value) == 1:
        value = xr.DataArray(np.asarray(value, float), dims=[band])
    if isinstance(value, xr.DataArray):
        batch = set(image.dims) - {*tree.domain.transformed_dims, *tree.domain.averaged_dims}
        if not set(value.dims) <= {*batch, band}:
            raise ValueError(
                f"value may vary along 'level', {band!r} and the batch dims "
                f"{sorted(map(str, batch))}, not along {value.dims}: for a noise level that varies "
                "from cell to cell, use hexarray_skimage.restoration.denoise_wavelet"
            )
        labels = value[band].values.tolist() if band in value.indexes else numbers
        if value.sizes.get(band, len(numbers)) != len(numbers) or labels != numbers:
            raise ValueError(
                f"value has {value.sizes[band]} bands for level {depth}, which has the bands "
                f"{numbers}: give one threshold for the level, or one for each of those, in order"
            )
        try:
            limit = xr.align(value, image, join="exact", copy=False)[0].variable
        except ValueError:
            raise ValueError(
                f"value and the tree differ along {value.dims}: give one value for each slice, "
                "with the same labels in the same order"
            ) from None
    elif np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf":
        limit = xr.Variable((), value)
    else:
        raise TypeError(
            f"value must be a number, one for each level, or a DataArray, not {value!r}"
        )
    if limit.dims and (limit.chunks or limit.isnull().any()):
        # An empty slice has no noise to measure, and nothing to shrink.
        has_cells = image.variable.any([dim for dim in image.dims if dim not in limit.dims])
        limit = limit.where(has_cells, 0)
    return xr.apply_ufunc(_not_negative, limit, dask="parallelized", output_dtypes=[limit.dtype])


def _not_negative(value: np.ndarray) -> np.ndarray:
    if not np.all(value >= 0):
        raise ValueError(f"value must be zero or more, not {np.min(value)}")
    return value


def _soft(detail: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return detail - np.clip(detail, -limit, limit)


def _hard(detail: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return np.where(abs(detail) < limit, 0, detail)


def _garrote(detail: np.ndarray, limit: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(abs(detail) <= limit, 0, detail - limit * (limit / detail))


RULES = {"soft": _soft, "hard": _hard, "garrote": _garrote}
