"""An image as a sum of scales, and the variance that each holds."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.blocks import repeated
from hexarray.engine.coasts import fill_gaps
from hexarray.engine.gaps import blank, mark_valid
from hexarray.engine.patch import Patch
from hexarray.engine.statistics import count_and_mean
from hexarray.engine.stencil import Stencil
from hexarray.engine.tiling import even_chunks, map_windows
from hexarray.image import is_image
from hexarray.place import require_same_place
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages, coarsening
from hexarray.transforms.domains import domain_of
from hexarray.transforms.responses import peak_wavelengths
from hexarray.transforms.stages import Stage, as_matrix, level_boxes
from hexarray.transforms.undecimated import Cascade


def mra(
    image: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Split an image into one full-size image for each scale. They sum to the input.

    Each is what `iswt` rebuilds from one level's details alone; the last is the approximation's.

    Parameters
    ----------
    image, wavelet, level, dim
        As in `wavedec`.

    Returns
    -------
    xarray.DataArray
        The images, along a first dim ``scale`` of length ``level + 1``. Its labels are the spacing
        of the taps that made each, in the units of the lattice or of `dim`: the coordinate
        ``wavelength`` has the wave that each passes best, which for the last is infinite.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> image = hx.from_axial(np.random.default_rng(0).normal(size=(40, 40)), spacing=15)
    >>> parts = hx.mra(image, level=2)
    >>> parts["scale"].values
    array([15., 30., 60.])
    >>> bool(abs(parts.sum("scale") - image).max() < 1e-12)
    True
    """
    domain = domain_of(image, dim)
    if "scale" in {*image.dims, *image.coords}:
        raise ValueError("the result needs the name 'scale', which the image has: rename that")
    bank, layout = choose_bank(domain, wavelet, decimated=False), domain.layout
    stages = choose_stages(domain, bank, level, decimated=False)
    cascade = Cascade.of(domain, stages)
    source, tile = cascade.source(domain, arrays=len(stages) + 3)
    output = layout.output(source.values.dtype, even_chunks(layout.box, tile), (len(stages) + 1,))
    (parts,) = map_windows(_Scales(cascade), [layout.unfolded(source)], [output], layout.dims)

    values = layout.within_margin(parts.values, source.values)
    values = layout.variable(values, "scale").transpose("scale", *image.dims)
    factors = np.cumprod([1.0, *(coarsening(domain, stage) for stage in stages)])
    peaks = peak_wavelengths(stages, as_matrix(domain.metric), domain.axes)
    spacing, described = domain.spacing(), {"units": units} if (units := domain.units()) else {}
    lengths = spacing * peaks[:-1]
    is_span = np.asarray(spacing).dtype.kind in "mO"
    longest = (
        np.array(["NaT"], lengths.dtype)
        if lengths.dtype.kind == "m"
        else [None if is_span else np.inf]
    )
    name = "scale_wavelength" if "wavelength" in {*image.dims, *image.coords} else "wavelength"
    coords = {**image.coords.variables, "scale": ("scale", spacing * factors, described)}
    coords[name] = ("scale", np.concatenate([lengths, longest]), described)
    return xr.DataArray(values, coords, name=image.name, attrs=image.attrs)


def variance_by_scale(
    image: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Share an image's variance among its scales.

    A scale's share is the covariance, over the valid cells, of the image with its part from `mra`.
    The shares therefore sum to the image's variance for any bank and any gaps. For an orthogonal
    bank or a tight frame, away from coasts, they are the wavelet variances.

    Parameters
    ----------
    image, wavelet, level, dim
        As in `wavedec`.

    Returns
    -------
    xarray.DataArray
        The variances, along ``scale`` as in `mra`, for each slice of the batch dims. The last
        holds all larger scales.

    Examples
    --------
    White noise has three quarters of its variance at the finest scale.

    >>> import numpy as np
    >>> import hexarray as hx
    >>> noise = hx.from_axial(np.random.default_rng(0).normal(size=(300, 300)), spacing=15)
    >>> hx.variance_by_scale(noise, level=2).round(2).to_series().to_dict()
    {15.0: 0.75, 30.0: 0.19, 60.0: 0.06}
    """
    variance = _shared(image, image, wavelet, level, dim)
    variance.attrs = {"long_name": "variance at each scale"}
    if "units" in image.attrs:
        variance.attrs["units"] = f"({image.attrs['units']})^2"
    return variance.rename("variance")


def covariance_by_scale(
    a: xr.DataArray,
    b: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Share the covariance of two images among their scales, over the cells that both have.

    A scale's share is the mean of two covariances: of each image with the other's part from `mra`.
    The shares sum to the covariance, and for an image with itself they are `variance_by_scale`.

    Parameters
    ----------
    a, b : xarray.DataArray
        Images with the same cells. One may lack batch dims of the other.
    wavelet, level, dim
        As in `wavedec`.

    Returns
    -------
    xarray.DataArray
        The covariances, along ``scale`` as in `mra`, for each slice of the batch dims.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> noise = hx.from_axial(np.random.default_rng(0).normal(size=(300, 300)), spacing=15)
    >>> hx.covariance_by_scale(noise, -2 * noise, level=2).values.round(1)
    array([-1.5, -0.4, -0.1])
    """
    over = domain_of(a, dim).averaged_dims
    if domain_of(b, dim).averaged_dims != over or is_image(a) or is_image(b):
        require_same_place(a, b, "b")
    try:
        xr.align(a, b, join="exact", copy=False)
    except ValueError:
        raise ValueError(
            "the labels of a and b differ: align them first, with xarray.align or b.reindex_like(a)"
        ) from None
    a, b = _with_gaps_of(a, b), _with_gaps_of(b, a)
    covariance = (_shared(a, b, wavelet, level, dim) + _shared(b, a, wavelet, level, dim)) / 2
    covariance.attrs = {"long_name": "covariance at each scale"}
    if "units" in a.attrs and "units" in b.attrs:
        covariance.attrs["units"] = f"({a.attrs['units']}) ({b.attrs['units']})"
    return covariance.rename("covariance")


def _with_gaps_of(one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """`one` with the gaps and the dims of both."""
    kept = {name: coord for name, coord in one.coords.variables.items() if name not in other.dims}
    return one.where(other.notnull()).assign_coords(kept)


def _shared(a: xr.DataArray, b: xr.DataArray, wavelet: Wavelet, level: Any, dim: Any) -> Any:
    """The covariance of each part of `a` with all of `b`, which has the same gaps."""
    parts, whole = mra(a, wavelet, level=level, dim=dim).astype(float), b.astype(float)
    deviations = (whole - _mean(whole, dim)).variable
    deviations = repeated(deviations, parts.sizes, parts.variable.chunksizes)
    return _mean((parts - _mean(parts, dim)) * deviations, dim)


def _mean(values: xr.DataArray, dim: Hashable | None) -> xr.DataArray:
    """The mean of the valid cells, and NaN without a warning if there is none."""
    if dim is None:
        mean = count_and_mean(values)[1]
        return mean.assign_coords({name: c for name, c in values.coords.items() if not c.dims})
    count = values.count([dim])
    return values.sum([dim]) / count.where(count > 0)


@dataclass(frozen=True)
class _Scales:
    """A level's part is the smoothing of the level before it, less its own: no band is needed."""

    cascade: Cascade

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        return [self.cascade.window(level_boxes(self.cascade.stages, boxes[0]))]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        (source,), (target,), cascade = sources, targets, self.cascade
        valid, parts = Patch.empty(target.box, bool), target.layers()
        mark_valid(source, valid)
        parts[0].write(source)
        wanted = level_boxes(cascade.stages, target.box)
        first, *boxes = cascade.smoothed_boxes(wanted)
        approx = fill_gaps(source, first, cascade.rings, cascade.neighbours)
        for depth, box in enumerate(boxes, 1):
            smooth = approx = _filtered(_low_passes(cascade.stages[depth - 1])[0], approx, box)
            for finer in reversed(range(depth)):
                smooth = _filtered(_low_passes(cascade.stages[finer])[1], smooth, wanted[finer])
            blank(smooth, valid)
            parts[depth].write(smooth)
            parts[depth - 1].values[...] -= smooth.values


@lru_cache(maxsize=256)
def _low_passes(stage: Stage) -> tuple[Stencil, Stencil]:
    analysis, synthesis = stage.analysis_taps[:1], stage.synthesis_taps[:1]
    return Stencil.analysing(analysis), Stencil.synthesising(synthesis)


def _filtered(stencil: Stencil, source: Patch, box: Box) -> Patch:
    target = Patch.empty(box, source.values.dtype)
    stencil([source], [target])
    return target
