"""Averaging a function over shifts of the image against the lattice's labels."""

from __future__ import annotations

import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import as_floats, is_image, lattice_of, seams_of, with_values
from hexarray_skimage._arguments import channel_dim, whole_number
from hexarray_skimage._mirror import mirrored


@mirrored
def cycle_spin(
    x: Any,
    func: Callable[..., Any],
    max_shifts: Any,
    shift_steps: Any = 1,
    num_workers: Any = None,
    func_kw: dict[str, Any] | None = None,
    *,
    workers: int | None = None,
    channel_axis: Any = None,
) -> Any:
    """Average a function over shifts of an image, to smooth out what decimation leaves.

    A shift changes the labels ``r`` and ``q``, on which the phase of a decimated transform depends.
    No cell wraps round or moves on the map. The default `denoise_wavelet` gains nothing from it.

    Parameters
    ----------
    x : xarray.DataArray
        A hexagonal image, in memory or lazy, but no globe. Any other array goes to scikit-image.
    func : callable
        ``func(image, **func_kw)`` gives an image of the same shape.
    max_shifts, shift_steps : int or sequence of int
        The shifts are ``range(0, max_shifts + 1, shift_steps)``: the same along ``r`` and ``q``,
        or given for ``r`` and ``q`` in the image's order, or for every dim.
    num_workers, workers : int, optional
        The threads for an image in memory. By default there is one. dask runs a lazy image.
    func_kw : dict, optional
        Keywords for `func`. Images among them are shifted too.
    channel_axis : int or str, optional
        The position or name of a batch dim. No batch dim is ever shifted.

    Returns
    -------
    xarray.DataArray
        The mean of the results.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> step = hx.from_axial(np.tri(32))
    >>> noisy = step + np.random.default_rng(0).normal(0, 0.2, step.shape)
    >>> denoise, options = ski.restoration.denoise_wavelet, {"method": "BayesShrink"}
    >>> spun = ski.restoration.cycle_spin(noisy, denoise, 1, func_kw=options)
    >>> bool((spun - step).std() < (denoise(noisy, **options) - step).std())
    True
    """
    channel_dim(x, channel_axis)
    most, steps = (
        _along_axes("max_shifts", max_shifts, x, 0),
        _along_axes("shift_steps", shift_steps, x, 1),
    )
    if seams_of(x) and any(most):
        raise ValueError(
            f"max_shifts={max_shifts} would part the diamonds of a globe: use the default "
            "denoise_wavelet, which needs no shifts, or take one diamond with .sel(diamond=...)"
        )
    shifts = list(product(*(range(0, n + 1, step) for n, step in zip(most, steps, strict=True))))
    threads = next((count for count in (workers, num_workers) if count is not None), 1)

    def result_at(shift: tuple[int, ...]) -> xr.Variable:
        keywords = {key: _shifted(value, *shift) for key, value in (func_kw or {}).items()}
        result = func(_shifted(x, *shift), **keywords)
        values = result.transpose(*x.dims).data if is_image(result) else result
        if np.shape(values) != x.shape:
            raise ValueError(f"func must keep the shape {x.shape}, but gave {np.shape(values)}")
        return xr.Variable(x.dims, as_floats(values))

    with ThreadPoolExecutor(whole_number("workers", threads, 1)) as pool:
        total = reduce(operator.add, pool.map(result_at, shifts))
    return with_values(x, total / len(shifts))


def _along_axes(name: str, value: Any, image: xr.DataArray, least: int) -> list[int]:
    """The argument's numbers for ``r`` and for ``q``."""
    plane = [dim for dim in image.dims if dim in ("r", "q")]
    values = list(value) if np.ndim(value) else [value] * 2
    if len(values) not in (2, image.ndim):
        raise ValueError(f"{name} has {len(values)} values: give one, or one for each of {plane}")
    by_dim = dict(zip(plane if len(values) == 2 else image.dims, values, strict=True))
    found = [whole_number(name, by_dim.pop(dim), least) for dim in ("r", "q")]
    if any(other != least for other in by_dim.values()):
        raise ValueError(f"{name}={value} would mix slices: give {least} for {list(by_dim)}")
    return found


def _shifted(value: Any, r: int, q: int) -> Any:
    """An image with greater labels on the same places, or any other value as it is."""
    if not is_image(value):
        return value
    x, y = lattice_of(value).xy(-q, -r)
    labels = {"r": value["r"].values + r, "q": value["q"].values + q}
    return value.assign_coords(labels | {"origin_x": x, "origin_y": y})
