"""Ordinary pictures, pixel for pixel."""

from __future__ import annotations

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hexarray.io.pixels import DOWNWARD, WHITE
from hexarray.memory import require_memory

COLOURS = ["red", "green", "blue"]
_GREY_MODES = ("1", "L", "LA")
_LUMINANCE = (0.2125, 0.7154, 0.0721)
_BYTES_PER_PIXEL = 32
_GDAL_NODATA_TAG = 42113

# By the number of channels: grey, grey with alpha, colour, and colour with alpha.
_PNG_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}

# Of 16 bits in several channels Pillow keeps the high byte. These raw modes give high and low.
_BOTH_BYTES = {
    "RGB;16B": ("RGB;16B", "RGB;16L"),
    "RGBA;16B": ("RGBA;16B", "RGBA;16L"),
    "LA;16B": ("RGBA", "RGBA"),
}


def read_picture(path: Path) -> xr.DataArray:
    """A raster in the file's own units, such as 0 to 255. A clear pixel is a gap."""
    from PIL import Image

    try:
        with Image.open(path) as file:
            if getattr(file, "n_frames", 1) > 1 and file.format != "MPO":
                warnings.warn(f"{path} has several frames: only the first is read", stacklevel=1)
            require_memory(_BYTES_PER_PIXEL * math.prod(file.size), "this picture", "cut it up")
            layers, has_alpha = _layers(file, path)
            clear = file.info.get("transparency") if layers.dtype != np.uint8 else None
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"this cannot be read as a picture ({error})") from error
    _warn_of_lost_place(path)
    attrs = {DOWNWARD: 1}
    if layers.dtype.kind == "u":
        attrs[WHITE] = np.iinfo(layers.dtype).max
    gaps = np.zeros(layers.shape[:2], bool) if clear is None else (layers == clear).all(axis=-1)
    if has_alpha:
        layers, alpha = layers[..., :-1], layers[..., -1]
        gaps |= alpha == 0
        if np.count_nonzero(alpha[~gaps] < attrs.get(WHITE, 1)) > np.count_nonzero(~gaps) / 2:
            warnings.warn(
                f"{path} is mostly translucent, and that channel is left out: if it is data, such "
                "as infrared, save the bands as GeoTIFF",
                stacklevel=1,
            )
    values = np.where(gaps, np.float32("nan"), np.moveaxis(layers, -1, 0).astype(np.float32))
    raster = xr.DataArray(values, dims=("channel", "y", "x"), attrs=attrs)
    if len(values) == len(COLOURS):
        return raster.assign_coords(channel=COLOURS)
    return raster.rename(channel="band") if len(values) > 1 else raster.squeeze("channel")


def _warn_of_lost_place(path: Path) -> None:
    """GIS programs say in a world file, or in GDAL's own, where a picture lies."""
    ending = path.suffix
    worlds = [path.with_suffix(one) for one in (f"{ending[:2] or '.'}{ending[-1:]}w", ".wld")]
    found = [one for one in (*worlds, Path(f"{path}w")) if one.is_file()]
    if (own := Path(f"{path}.aux.xml")).is_file() and b"<GeoTransform>" in own.read_bytes():
        found.append(own)
    if found:
        warnings.warn(
            f"{found[0].name} places {path.name} on a map, but a picture is read as rows and "
            "columns: to keep its place, make a GeoTIFF of it, as with gdal_translate",
            stacklevel=1,
        )


def _layers(file: Any, path: Path) -> tuple[np.ndarray, bool]:
    """The stored numbers as ``(y, x, channel)``, and whether the last channel is alpha."""
    from PIL import ImageOps

    arguments: Any = file.tile[0].args if file.tile else None
    if file.format == "PNG" and arguments in _BOTH_BYTES:
        high, low = (_decoded_as(path, raw_mode) for raw_mode in _BOTH_BYTES[arguments])
        if arguments == "LA;16B":
            high, low = high[..., ::2], low[..., 1::2]
        return high.astype(np.uint16) << 8 | low, arguments != "RGB;16B"
    if (
        file.format == "PPM"
        and file.mode == "RGB"
        and np.size(arguments) == 2
        and arguments[1] > 255
    ):
        raise ValueError("this colour PPM has more than 8 bits: save it as PNG or TIFF")
    if file.format == "TIFF" and file.mode.startswith("RGB"):
        import tifffile

        with tifffile.TiffFile(path) as tiff:
            page = tiff.pages.first
            has_alpha = any(page.extrasamples[-1:])
            if page.bitspersample > 8 or (page.extrasamples and not has_alpha):
                return np.moveaxis(page.asarray(), page.axes.index("S"), -1), has_alpha
    picture = ImageOps.exif_transpose(file)
    if picture.mode.startswith(("I", "F")):
        deep = picture.mode.startswith("I;16")
        return np.asarray(picture, np.uint16 if deep else np.float32)[..., None], False
    return np.asarray(picture.convert("LA" if picture.mode in _GREY_MODES else "RGBA")), True


def _decoded_as(path: Path, raw_mode: str) -> np.ndarray:
    from PIL import Image, ImageOps

    with Image.open(path) as file:
        file.tile = [tile._replace(args=raw_mode) for tile in file.tile]
        return np.asarray(ImageOps.exif_transpose(file))


def is_colour(image: xr.DataArray) -> bool:
    """Whether the image has the channels of a picture."""
    return "channel" in image.dims and image["channel"].values.tolist() == COLOURS


def as_grey(image: xr.DataArray) -> xr.DataArray:
    """The brightness of a colour image; any other as it is."""
    if not is_colour(image):
        return image
    weights = xr.DataArray(np.array(_LUMINANCE, np.float32), dims="channel")
    grey = (image * weights).sum("channel", skipna=False)
    return grey.rename(image.name).assign_attrs(image.attrs)


def write_picture(raster: xr.DataArray, path: Path) -> None:
    """Write rows and columns with the depth of the picture that they came from."""
    from PIL import Image

    white = raster.attrs[WHITE]
    values = raster.values.reshape(-1, *raster.shape[-2:])
    gaps = np.isnan(values).any(axis=0)
    dtype = np.uint16 if white > 2**8 else np.uint8
    top = np.iinfo(dtype).max
    scaled = np.rint(np.nan_to_num(values * (top / white)).clip(0, top))
    layers = np.moveaxis(scaled, 0, -1).astype(dtype)
    clear = None
    if gaps.any() and dtype == np.uint16 and len(values) == 1:
        # More programs read a clear value than 16 bits of grey with alpha.
        unused = np.flatnonzero(np.bincount(layers[~gaps].ravel(), minlength=top + 1) == 0)
        if unused.size:
            layers[gaps] = clear = int(unused[0])
    if gaps.any() and clear is None:
        layers = np.dstack([layers, (top * ~gaps).astype(dtype)])
    if dtype == np.uint8:
        Image.fromarray(layers[..., 0] if layers.shape[-1] == 1 else layers).save(path)
    elif path.suffix == ".png":
        _write_deep_png(layers, clear, path)
    else:
        _write_deep_tiff(layers, clear, path)


def _write_deep_png(layers: np.ndarray, clear: int | None, path: Path) -> None:
    """Pillow writes no colours of 16 bits."""
    height, width, channels = layers.shape
    rows = np.ascontiguousarray(layers, ">u2").reshape(height, -1).view(np.uint8)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))
    parts = {
        b"IHDR": struct.pack(">IIBB3x", width, height, 16, _PNG_COLOUR_TYPES[channels]),
        **({} if clear is None else {b"tRNS": struct.pack(">H", clear)}),
        b"IDAT": zlib.compress(unfiltered.tobytes()),
        b"IEND": b"",
    }
    with path.open("wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n")
        for kind, content in parts.items():
            checksum = zlib.crc32(content, zlib.crc32(kind))
            file.writelines([len(content).to_bytes(4), kind, content, checksum.to_bytes(4)])


def _write_deep_tiff(layers: np.ndarray, clear: int | None, path: Path) -> None:
    import tifffile

    channels = layers.shape[-1]
    tifffile.imwrite(
        path,
        layers[..., 0] if channels == 1 else layers,
        photometric="rgb" if channels >= len(COLOURS) else "minisblack",
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        extratags=[] if clear is None else [(_GDAL_NODATA_TAG, "s", 0, str(clear), True)],
        metadata=None,
    )
