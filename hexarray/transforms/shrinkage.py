"""Thresholds on a tree of coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hexarray.image import as_floats
from hexarray.transforms.stages import noise_gains
from hexarray.transforms.tree import Coefficients


def threshold(coeffs: xr.DataTree, value: float | xr.DataArray, mode: str = "soft") -> xr.DataTree:
    """Shrink the details that are no larger than noise. The approximation is spared.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec` or `swt`.
    value : float or xarray.DataArray
        The threshold, in the image's units: three times the noise's standard deviation removes
        nearly all white noise. Each band scales it by its own noise gain. A DataArray gives one
        for each slice of the batch dims, and may be NaN for a slice without a valid cell.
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
    """
    if not isinstance(mode, str) or mode not in RULES:
        raise ValueError(f"mode={mode!r} is unknown: use 'soft', 'hard' or 'garrote'")
    tree = Coefficients.of(coeffs)
    limit, result = _checked_value(value, tree), coeffs.copy()
    for depth, gains in enumerate(noise_gains(tree.stages) if tree.stages else (), 1):
        detail, band = tree.detail(depth)
        detail = detail.copy(deep=False, data=as_floats(detail.data))
        limits = (limit * xr.Variable([band], gains[1:])).astype(detail.dtype)
        shrunk = xr.apply_ufunc(
            RULES[mode], detail, limits, dask="parallelized", output_dtypes=[detail.dtype]
        )
        shrunk.attrs = detail.attrs
        result[f"level_{depth}"].dataset = tree.nodes[depth].assign(detail=shrunk)
    return result


def _checked_value(value: Any, tree: Coefficients) -> xr.Variable:
    image = tree.domain.array
    if isinstance(value, xr.DataArray):
        batch = set(image.dims) - {*tree.domain.transformed_dims, *tree.domain.averaged_dims}
        if not set(value.dims) <= batch:
            raise ValueError(
                f"value may vary along the batch dims {sorted(map(str, batch))}, not along "
                f"{value.dims}: for a noise level that varies from cell to cell, use "
                "hexarray_skimage.restoration.denoise_wavelet"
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
        raise TypeError(f"value must be a number, or a DataArray over batch dims, not {value!r}")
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
