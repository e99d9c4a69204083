"""An image as a sum of scales, and the variance that each holds."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.coasts import fill_gaps
from hexarray.engine.gaps import blank, mark_valid
from hexarray.engine.patch import Patch
from hexarray.engine.stencil import Stencil
from hexarray.engine.tiling import even_chunks, map_windows
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages, coarsening
from hexarray.transforms.domains import domain_of
from hexarray.transforms.stages import Stage, level_boxes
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
        of the taps that made each, in the units of the lattice or of `dim`: the details at the
        label ``s`` hold wavelengths from about ``2 s`` to twice the next label.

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

    values = layout.within_margin(parts.values, source.values[..., None, :, :])
    values = layout.variable(values, "scale").transpose("scale", *image.dims)
    factors = np.cumprod([1.0, *(coarsening(domain, stage) for stage in stages)])
    described = {"units": units} if (units := domain.units()) else {}
    coords = {**image.coords.variables, "scale": ("scale", domain.spacing() * factors, described)}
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
    parts = mra(image, wavelet, level=level, dim=dim).astype(float)
    over = domain_of(image, dim).averaged_dims
    total = parts.sum("scale", skipna=False)
    variance = _mean((parts - _mean(parts, over)) * (total - _mean(total, over)), over)
    variance.attrs = {"long_name": "variance at each scale"}
    if "units" in image.attrs:
        variance.attrs["units"] = f"({image.attrs['units']})^2"
    return variance.rename("variance")


def _mean(values: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """The mean of the valid cells, and NaN without a warning if there is none."""
    count = values.count(dims)
    return values.sum(dims) / count.where(count > 0)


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
