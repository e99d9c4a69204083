"""The commands that lead from passes to a product: composite and fill."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from typing import Any

import click
import xarray as xr

import hexarray as hx
from hexarray.cli import options
from hexarray.cli.course import Invocation
from hexarray.image import batch_dims
from hexarray.io.domains import Domain, read_guide
from hexarray.io.inputs import Inputs
from hexarray.io.selection import Condition, time_dim

# The cells over which `krige` fills gaps, if it has no domain.
_REACH = 32

# A smaller share of the domain, far from the data, is a few islands.
_NOTABLE_SHARE = 0.005

_domain = options.together(
    [
        click.option(
            "--domain",
            metavar="FILE",
            help="Where the result has values, such as the land: a mask on any grid, with 0 or "
            "gaps outside, or polygons as GeoJSON or GeoParquet.",
        ),
        click.option(
            "--domain-where",
            type=options.Parsed("condition", Condition.parse),
            help="The test that makes a mask of that file, such as 'land_fraction>0.5'.",
        ),
    ]
)


@click.command()
@options.output
@click.option(
    "--freq",
    metavar="PERIOD",
    help="The period, such as 1D, 10D, W or MS (month). [default: all passes make one image]",
)
@click.option(
    "--sigma",
    type=options.SIZE_OR_NAME,
    help="The standard deviation of a measurement, or the variable that holds it. "
    "With it, the result has an error.",
)
@click.option("--weights", metavar="NAME", help="A variable of weights. [default: all alike]")
@_domain
@options.raster
@options.inputs
@options.scheduler
def composite(freq: str | None, sigma: Any, weights: str | None, **shared: Any) -> None:
    """Average passes by period: their mean, std, count and error.

    \b
    hexarray composite passes/ --where "RFI_Prob<0.2" --sigma Soil_Moisture_DQX \\
        --freq 1D -o daily.zarr
    """  # noqa: D301
    if shared["reading"].mean:
        raise click.UsageError("a composite is a mean already: leave out --mean")
    if shared["append"] and freq is None:
        raise click.UsageError("--append adds periods to an archive: give --freq, such as 1D")

    def work(image: xr.DataArray, inputs: Inputs, domain: Domain | None) -> xr.Dataset:
        time = time_dim(image) or "time"
        if time not in (*image.dims, *image.coords):
            raise ValueError(
                f"{inputs.paths[0]} has no time to composite: give several passes, a file with a "
                "dim of time, or a table with time="
            )
        image, noise, weight = (
            _along_time(one, time) if isinstance(one, xr.DataArray) else one
            for one in (image, inputs.companion(sigma), inputs.companion(weights))
        )
        if domain is not None:
            image = image.where(domain.cells.variable)
        return hx.composite(image, noise, freq=freq, weights=weight)

    _make("compositing", work, (sigma, weights), **shared)


@click.command()
@options.output
@_domain
@click.option(
    "--max-distance",
    type=options.SIZE,
    help="Fill no gap that lies more cells than this from a measurement. "
    f"[default: {_REACH}, or any with --domain]",
)
@click.option(
    "--sigma",
    type=options.SIZE_OR_NAME,
    help="The standard deviation of a measurement, or the variable that holds it. "
    "[default: the error of a composite, or else fitted]",
)
@options.correlation
@click.option(
    "--guide",
    metavar="VARIABLE|FILE",
    help="A sharper image that the field follows, such as temperature for salinity.",
)
@options.raster
@options.inputs
@options.scheduler
def fill(max_distance: Any, sigma: Any, correlation: Any, guide: str | None, **shared: Any) -> None:
    """Fill gaps by kriging: the best value, and its error.

    Of a composite it fills the mean, and keeps the count, which is 0 where nothing was measured.

    \b
    hexarray fill daily.zarr --domain land.nc --grid EASE2_M25km -o product.nc
    """  # noqa: D301
    reading = shared["reading"]
    options.require_sigma_of_mean(sigma, reading)
    guide_is_file = guide is not None and ("://" in guide or os.path.exists(guide))  # noqa: PTH110

    def work(image: xr.DataArray, inputs: Inputs, domain: Domain | None) -> xr.Dataset:
        of_composite = image.name == "mean" and not reading.mean
        beside = inputs.sources[0].variables if of_composite else []
        noise = inputs.companion("error" if sigma is None and "error" in beside else sigma)
        sharper = read_guide(str(guide), image) if guide_is_file else inputs.companion(guide)
        where = None if domain is None else domain.cells
        if where is not None and reading.region is not None:
            where = where.astype("float32").hex.clip(reading.region) == 1
        filled = hx.krige(
            image,
            noise,
            correlation=correlation,
            where=where,
            max_distance=max_distance,
            guide=sharper,
        )
        _warn_of_unobserved(image, where if max_distance is None else None)
        if "count" in beside:
            count = inputs.image("count").fillna(0).astype("float32")
            filled["count"] = count.where(filled["value"].notnull())
        return filled if reading.region is None else filled.hex.clip(reading.region)

    _make("filling", work, (sigma, None if guide_is_file else guide), **shared)


def _make(
    activity: str,
    work: Callable[[xr.DataArray, Inputs, Domain | None], xr.Dataset],
    companions: tuple[Any, ...],
    domain: str | None,
    domain_where: Condition | None,
    **shared: Any,
) -> None:
    if domain_where is not None and domain is None:
        raise click.UsageError("--domain-where tests the file of --domain: give that too")
    Invocation(**shared).beside(*companions).product(activity, work, domain, domain_where)


def _along_time(image: xr.DataArray, time: Any) -> xr.DataArray:
    """With the dim ``time``, if the image has one by another name, or is a single pass."""
    if time in image.coords and time not in image.dims:
        image = image.expand_dims(time)
    return image.rename({time: "time"}) if time in image.dims and time != "time" else image


def _warn_of_unobserved(image: xr.DataArray, domain: xr.DataArray | None) -> None:
    """Say which slices stay empty, and how much of a domain is filled from far away."""
    plane = [dim for dim in image.dims if dim not in batch_dims(image)]
    observed = image.count(plane).compute() > 0
    if empty := int((~observed).sum()):
        warnings.warn(
            f"{empty} of {observed.size} slices have no value, and stay gaps", stacklevel=1
        )
    if domain is None or not observed.any():
        return
    share = float(_is_far(image, domain).where(domain).mean(plane).where(observed).max())
    if share >= _NOTABLE_SHARE:
        warnings.warn(
            f"{'up to ' if observed.size > 1 else ''}{share:.0%} of the domain lies over "
            f"{_REACH} cells from any measurement. There the value is a guess from the "
            f"large scales, as its error shows: --max-distance {_REACH} leaves it out",
            stacklevel=1,
        )


def _is_far(image: xr.DataArray, domain: xr.DataArray) -> xr.DataArray:
    lattice, area = domain.hex.lattice, float(domain.hex.area().where(domain).mean())
    spacing = lattice.spacing * (area / lattice.cell_area) ** 0.5  # in km, on the Earth
    measured = image.notnull()
    return measured.astype("float32").where(measured | domain).hex.distance() > _REACH * spacing
