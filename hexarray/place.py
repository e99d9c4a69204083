"""The one test of whether two images lie in the same place."""

from __future__ import annotations

from functools import lru_cache

import xarray as xr

from hexarray._extras import require
from hexarray.image import DIAMOND, lattice_of
from hexarray.surface import globe_of


def crs_of(image: xr.DataArray | xr.Dataset) -> str | None:
    """The WKT of an image's CRS, if it has one."""
    described = getattr(image.coords.variables.get("spatial_ref"), "attrs", {})
    return described.get("crs_wkt") or described.get("spatial_ref")


def require_same_place(
    image: xr.DataArray | xr.Dataset, other: xr.DataArray | xr.Dataset, name: str = "its companion"
) -> None:
    """Refuse two images in which the same labels are not the same cell.

    An image without a CRS is taken to have the other's. Their extents are not compared.
    """
    lattices, globes = [[read(image), read(other)] for read in (lattice_of, globe_of)]
    way_out = "put them on one lattice, as with from_raster(like=...) or from_h3(like=...)"
    if globes[0] != globes[1]:
        first, second = (globe or "a plane" for globe in globes)
        raise ValueError(
            f"the image and {name} lie on different globes or surfaces, {first} and {second}: "
            f"{way_out}"
        )
    if lattices[0] != lattices[1]:
        raise ValueError(
            f"the image and {name} lie on different lattices, {lattices[0]} and {lattices[1]}: "
            f"{way_out}"
        )
    if globes[0] and DIAMOND not in image.dims and DIAMOND not in other.dims:
        diamonds = {int(one[DIAMOND]) for one in (image, other) if DIAMOND in one.coords}
        if len(diamonds) > 1:
            raise ValueError(
                f"the image and {name} are the different diamonds {sorted(diamonds)}: select the "
                "same one from both"
            )
    if names := _different_systems(crs_of(image), crs_of(other)):
        raise ValueError(
            f"the image and {name} have the same lattice in different CRSs, {names[0]!r} and "
            f"{names[1]!r}, so they are different places: {way_out}"
        )


@lru_cache(maxsize=16)
def _different_systems(first: str | None, second: str | None) -> tuple[str, str] | None:
    """The names of two CRSs that differ in more than their wording, axis order or heights."""
    if not first or not second or first == second:
        return None
    systems = [require("pyproj", "geo").CRS(wkt) for wkt in (first, second)]
    one, other = ((crs.source_crs if crs.is_bound else crs).to_2d() for crs in systems)
    same = one.equals(other, ignore_axis_order=True) or 0 != one.to_epsg() == (other.to_epsg() or 0)
    return None if same else (one.name, other.name)
