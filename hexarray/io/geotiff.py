"""GeoTIFF files, read a window at a time. GDAL says what is a gap."""

from __future__ import annotations

import json
import os
import re
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hexarray._extras import require
from hexarray.grids.raster.systems import spatial_ref
from hexarray.io import cf
from hexarray.io.calendars import decoded_times, model_dates
from hexarray.io.chunks import on_demand
from hexarray.io.pictures import COLOURS
from hexarray.io.pixels import BAND_NAME, CONTROL_POINTS, DOWNWARD, WHITE

#: The file's tag for the calendar of the dates that name its bands, if that is a model's.
CALENDAR_TAG = "time_calendar"

#: The tag and the coordinate of the date of a single slice, whose band is named after its variable.
TIME_TAG = "time_of_band"

# The pixel scale, the tie points, the transformation, the CRS, GDAL's nodata, and RPCs.
_GEO_TAGS = {33550, 33922, 34264, 34735, 42113, 50844}
_STORAGE_TAGS = re.compile(
    "AREA_OR_POINT|STATISTICS_.*|TIFFTAG_.*|NETCDF_.*|.*#.*|long_name|scales?|offsets?|"
    "scale_factor|add_offset|_FillValue|missing_value|nodata|_Unsigned|grid_mapping|coordinates|"
    f"crs|transform|{CALENDAR_TAG}|{TIME_TAG}|{'|'.join(cf.RANGES)}"
)
_TIME = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+)?")
_SAMPLED_SIDE = 256


def is_geotiff(path: Path) -> bool:
    """Whether a TIFF file is for GDAL: any is, if that is installed, and else one on a map."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            tags = {tag.code for tag in file.pages.first.tags}
            single = sum(not page.aspage().subfiletype for page in file.pages) <= 1
    except (tifffile.TiffFileError, IndexError) as error:
        raise ValueError(f"this is not a TIFF file, or it is damaged ({error})") from error
    return bool(tags & _GEO_TAGS) or (single and find_spec("rasterio") is not None)


def gdal() -> Any:
    """The package rasterio, which has no need to warn that a picture is on no map."""
    rasterio = require("rasterio", "geo")
    # GDAL would keep blocks that are never read again, up to a twentieth of all memory.
    os.environ.setdefault("GDAL_CACHEMAX", "64")
    # For good: threads read the windows, and cannot each put the filters back.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    return rasterio


def read_geotiff(path: Path, *, classes: bool = False) -> xr.DataArray | xr.Dataset:
    """A lazy raster. Its bands are times, colours or variables if they say so.

    A palette gives its colours, unless its `classes` are wanted.
    """
    with gdal().open(path) as file:
        if "complex" in file.dtypes[0]:
            raise ValueError("its values are complex: save their amplitude, or each part, alone")
        bands = _Bands.of(file, classes)
        shape = (bands.count, file.height, file.width)
        values = on_demand(bands, shape, bands.dtype)
        coords, attrs = _placing(file)
        if white := _white(file, bands, placed=bool(coords)):
            attrs[WHITE] = white
        raster = xr.DataArray(xr.Variable(("band", "y", "x"), values), coords, attrs=attrs)
        raster.encoding = {"scale_factor": file.scales[0], "add_offset": file.offsets[0]}
        _warn_of_stated_scale(file)
        labelled = _with_band_labels(raster, file, bands)
        dates = {file.tags(index).get(TIME_TAG) for index in bands.indexes} - {None}
        if len(dates) == 1 and "time" not in labelled.coords:
            return labelled.assign_coords({TIME_TAG: _dates([*dates], file)[0]})
        return labelled


def _warn_of_stated_scale(file: Any) -> None:
    """Such a tag is often left over from a file whose values have been unpacked since."""
    stated = (file.tags() | file.tags(1)).get("scale_factor", "1")
    if "int" in file.dtypes[0] and file.scales[0] == 1 and not re.fullmatch(r"1\.?0*", stated):
        warnings.warn(
            f"{Path(file.name).name} has a tag scale_factor={stated}, which is not applied, as in "
            f"GDAL: if the values need it, give them that with 'gdal_edit -scale {stated}'",
            stacklevel=1,
        )


@dataclass(frozen=True)
class _Bands:
    """Reads windows ``(band, y, x)`` of the bands `indexes`, or of the colours of a `palette`."""

    path: Path
    indexes: tuple[int, ...]
    dtype: np.dtype
    alpha: int | None
    palette: np.ndarray | None

    @classmethod
    def of(cls, file: Any, classes: bool) -> _Bands:
        kinds = [one.name for one in file.colorinterp]
        alpha = file.count if kinds[1:] and kinds[-1] == "alpha" and _is_mask(file) else None
        palette = None
        if kinds[0] == "palette" and not classes:
            entries = file.colormap(1)
            palette = np.array([entries[index] for index in range(len(entries))], np.float32)
            palette = np.where(palette[:, 3:] > 0, palette[:, :3], np.nan).T
            used = palette[:, np.isfinite(palette[0])]
            palette = palette[:1] if (used == used[0]).all() else palette
            if file.crs and len(palette) > 1:
                warnings.warn(
                    f"{Path(file.name).name} has a palette, and is read as its colours: for its "
                    "classes, give resampling='nearest'",
                    stacklevel=1,
                )
        indexes = tuple(index for index in file.indexes if index != alpha)
        dtype = np.result_type(file.dtypes[0], np.float32)
        return cls(Path(file.name).absolute(), indexes, dtype, alpha, palette)

    @property
    def count(self) -> int:
        return len(self.indexes if self.palette is None else self.palette)

    def __call__(self, window: tuple[slice, ...]) -> np.ndarray:
        bands, *plane = window
        indexes = list(self.indexes[bands] if self.palette is None else self.indexes[:1])
        place = {"window": tuple((part.start, part.stop) for part in plane)}
        with gdal().open(self.path) as file:
            try:
                stored = file.read(indexes, **place)
                gaps = np.zeros(stored.shape, bool)
                if {one.name for one in file.mask_flag_enums[0]} & {"alpha", "all_valid"} == set():
                    gaps = file.read_masks(indexes, **place) == 0
                if file.nodata is not None:  # GDAL forgets it beside a mask
                    gaps |= stored == file.nodata
                if self.alpha:
                    gaps |= file.read(self.alpha, **place) == 0
            except OSError as error:
                cause = error.__cause__ or error
                raise ValueError(f"{self.path.name} is truncated or damaged ({cause})") from error
            scale, offset = (
                np.array(numbers, self.dtype)[np.array(indexes) - 1, None, None]
                for numbers in (file.scales, file.offsets)
            )
        values = stored * scale + offset if self.palette is None else self.palette[bands, stored[0]]
        return np.where(gaps, np.nan, values)


def _is_mask(file: Any) -> bool:
    """GDAL calls any fourth band of bytes alpha, also the infrared of an aerial photograph."""
    sides = min(file.height, _SAMPLED_SIDE), min(file.width, _SAMPLED_SIDE)
    sample = file.read(file.count, out_shape=sides)
    shown = sample[sample > 0]
    opaque = np.isin(shown, (1, 2**8 - 1, 2**16 - 1))
    if opaque.sum() >= shown.size / 2:
        return True
    warnings.warn(
        f"the last band of {Path(file.name).name} is marked as transparency, but is mostly "
        "neither clear nor opaque: it is kept as data",
        stacklevel=1,
    )
    return False


def _placing(file: Any) -> tuple[dict[Any, Any], dict[str, Any]]:
    """The coordinates of a raster on a map, or else the attrs of one that is not."""
    transform = file.transform
    if transform.is_identity:
        attrs: dict[str, Any] = {DOWNWARD: 1}
        points, crs = file.gcps
        if points or file.rpcs:
            control = {
                "points": [[one.row, one.col, one.x, one.y, one.z] for one in points],
                "crs": crs.to_wkt() if crs else None,
                "rpcs": file.rpcs.to_dict() if file.rpcs else None,
            }
            attrs[CONTROL_POINTS] = json.dumps(control)
        return {}, attrs
    if transform.b or transform.d:
        raise ValueError("the raster is turned on its map: warp it first, as with gdalwarp")
    x = transform.a * np.arange(file.width) + (transform.a / 2 + transform.c)
    y = transform.e * np.arange(file.height) + (transform.e / 2 + transform.f)
    coords = spatial_ref(file.crs.to_wkt() if file.crs else None)
    for variable in coords.values():
        variable.attrs["GeoTransform"] = " ".join(map(str, transform.to_gdal()))
    return {"y": y, "x": x, **coords}, {}


def _white(file: Any, bands: _Bands, *, placed: bool) -> int | None:
    """The largest value of the picture that this can be written as."""
    if bands.palette is not None:
        return 2**8 - 1
    scaled = {*file.scales} != {1} or {*file.offsets} != {0}
    if scaled or file.colorinterp[0].name == "palette":
        return None
    return {"uint8": 2**8 - 1, "uint16": None if placed else 2**16 - 1}.get(file.dtypes[0])


def _with_band_labels(raster: xr.DataArray, file: Any, bands: _Bands) -> xr.DataArray | xr.Dataset:
    names = [file.descriptions[index - 1] for index in bands.indexes]
    described = [_attrs_of(file, index) for index in bands.indexes]
    shared = {k: v for k, v in described[0].items() if all(v == one.get(k) for one in described)}
    raster.attrs |= shared
    colours = [one.name for one in file.colorinterp[:3]] == COLOURS or bands.palette is not None
    if colours and bands.count == len(COLOURS):
        return raster.rename(band="channel").assign_coords(channel=COLOURS)
    if (times := _times(file, names)) is not None:
        name = file.tags(1).get("NETCDF_VARNAME")
        return raster.rename(band="time").assign_coords(time=times).rename(name)
    if bands.count == 1:
        return raster.squeeze("band").rename(names[0] or file.tags(1).get("NETCDF_VARNAME"))
    variables = [file.tags(index).get("variable") for index in bands.indexes]
    if not all(variables):
        named = {BAND_NAME: ("band", names)} if all(names) else {}
        return raster.assign_coords({"band": np.array(bands.indexes), **named})
    dataset = xr.Dataset()
    for variable in dict.fromkeys(variables):
        own = np.flatnonzero(np.array(variables) == variable)
        part = raster.isel(band=slice(own[0], own[-1] + 1)).assign_attrs(described[own[0]])
        times = _times(file, [names[at].removeprefix(f"{variable} ") for at in own])
        if times is not None:
            part = part.rename(band="time").assign_coords(time=times)
        dataset[variable] = part if own[1:].size or times is not None else part.squeeze("band")
    return dataset


def _attrs_of(file: Any, index: int) -> dict[str, Any]:
    tags = file.tags() | file.tags(index)
    attrs = {key: text for key, text in tags.items() if not _STORAGE_TAGS.fullmatch(key)}
    attrs.pop("variable", None)
    for key in attrs.keys() & {"flag_values", "flag_masks"}:
        attrs[key] = [int(number) for number in re.findall(r"-?\d+", attrs[key])]
    return attrs | ({"units": units} if (units := file.units[index - 1]) else {})


def _dates(texts: list[Any], file: Any) -> np.ndarray:
    calendar = file.tags().get(CALENDAR_TAG)
    return model_dates(texts, calendar) if calendar else np.array(texts, "M8[ns]")


def _times(file: Any, names: list[str | None]) -> np.ndarray | None:
    """The dates that name the bands, or those that GDAL has kept of a netCDF file's."""
    tags = file.tags()
    if all(name and _TIME.fullmatch(name) for name in names):
        return _dates(names, file)
    for key in file.tags(1):
        dim = key.removeprefix("NETCDF_DIM_")
        if dim != key and " since " in tags.get(f"{dim}#units", ""):
            counts = [float(file.tags(index)[key]) for index in file.indexes]
            attrs = {one: tags.get(f"{dim}#{one}", "standard") for one in ("units", "calendar")}
            if len({*counts}) == len(counts) == len(names):
                return decoded_times(xr.Variable("time", counts, attrs)).values
    return None
