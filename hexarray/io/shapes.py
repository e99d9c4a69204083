"""Polygons and lines, as GeoJSON and GeoParquet."""

from __future__ import annotations

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from hexarray._extras import require
from hexarray.io.degrees import reprojected
from hexarray.io.tables.values import holds_h3

_GEOJSON = (".geojson", ".json")
_DEGREES = "OGC:CRS84"


def is_shapes(data: object) -> bool:
    """Whether this is a GeoDataFrame or a GeoSeries, without importing geopandas."""
    return isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "__geo_interface__")


def holds_shapes(path: str) -> bool:
    """Whether this is GeoJSON, or GeoParquet whose rows are neither points nor H3 cells."""
    file = Path(path)
    if file.suffix.lower() in _GEOJSON:
        return True
    if file.suffix.lower() not in (".parquet", ".pq", ".geoparquet") or not file.is_file():
        return False
    with require("pyarrow.parquet", "parquet").ParquetFile(file) as table:
        geometries = geometry_kinds(table.schema_arrow)
        if all(kinds == ["Point"] for kinds in geometries.values()):
            return False
        others = [name for name in table.schema_arrow.names if name not in geometries]
        start = next(table.iter_batches(50, columns=others), None)
    return start is None or not any(holds_h3(column) for _, column in start.to_pandas().items())


def geometry_kinds(schema: Any) -> dict[str, list[str]]:
    """What each column of geometries holds, by the schema of a Parquet file."""
    columns = json.loads((schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
    return {name: one.get("geometry_types") for name, one in columns.items()}


def read_shapes(path: str) -> Any:
    """A GeoDataFrame, in which text is text even if it looks like a date or a number."""
    if Path(path).suffix.lower() in _GEOJSON:
        return as_shapes(_geojson(path))
    require("pyarrow", "parquet")
    return require("geopandas", "geo").read_parquet(path)


def as_shapes(content: dict[str, Any]) -> Any:
    """GeoJSON as a GeoDataFrame."""
    geopandas = require("geopandas", "geo")
    kind = content["type"]
    features = content["features"] if kind == "FeatureCollection" else [content]
    if not kind.startswith("Feature"):
        features = [{"geometry": content}]
    features = [{"properties": None, "geometry": None, **feature} for feature in features]
    if not features:
        return geopandas.GeoDataFrame(geometry=[], crs=_stated_crs(content))
    shapes = geopandas.GeoDataFrame.from_features(features, _stated_crs(content))
    return shapes[[*shapes.columns.drop("geometry"), "geometry"]]


def read_region(path: str) -> Any:
    """Polygons for ``.hex.clip``. Those of GeoJSON stay bare numbers, unless it names a CRS."""
    if not path.lower().endswith("json"):
        return read_shapes(path)
    content = _geojson(path)
    return as_shapes(content) if content.get("crs") and find_spec("geopandas") else content


def write_geojson(shapes: Any, path: Path) -> None:
    """Write longitudes and latitudes, as RFC 7946 demands, if the shapes have a CRS."""
    shapes = _with_columns(shapes)
    shapes = shapes.copy() if shapes.crs is None else reprojected(shapes, _DEGREES)
    shapes.geometry = shapes.geometry.orient_polygons()
    for name, column in shapes.items():
        if column.dtype.kind == "f":  # JSON has no infinity
            shapes[name] = column.where(column.abs() < float("inf"))
    content = shapes.to_geo_dict(na="null", drop_id=True)
    if shapes.crs is None:
        content["crs"] = None  # "none can be assumed", in the first standard of GeoJSON
    with path.open("w", encoding="utf-8") as file:
        json.dump(content, file, ensure_ascii=False, allow_nan=False, default=_plain)


def write_geoparquet(shapes: Any, path: Path, crs: Any = None) -> None:
    """Write the shapes in their own CRS, or in another."""
    shapes = _with_columns(shapes)
    (shapes if crs is None else reprojected(shapes, crs)).to_parquet(path, index=False)


def _with_columns(shapes: Any) -> Any:
    """A GeoDataFrame whose columns have text for names, and include a named index."""
    if isinstance(shapes, pd.Series):
        shapes = require("geopandas", "geo").GeoDataFrame(geometry=shapes)
    named = any(shapes.index.names) and not {*shapes.index.names} & {*shapes.columns}
    return shapes.reset_index(drop=not named).rename(columns=str)


def _plain(entry: Any) -> Any:
    for conversion in ("isoformat", "tolist"):
        if hasattr(entry, conversion):
            return getattr(entry, conversion)()
    return str(entry)


def _geojson(path: str) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON, or it is truncated ({error})") from error
    if not isinstance(content, dict) or not {
        "features",
        "geometry",
        "coordinates",
        "geometries",
    } & {*content}:
        raise ValueError(f"{path} is JSON, but not GeoJSON: it has no features and no geometry")
    return {"type": "FeatureCollection" if "features" in content else "Feature", **content}


def _stated_crs(content: dict[str, Any]) -> str | None:
    """Files from before RFC 7946, and GDAL's, may name a CRS."""
    if "crs" not in content:
        return "EPSG:4326"
    name = ((content["crs"] or {}).get("properties") or {}).get("name")
    return "EPSG:4326" if name and name.endswith("CRS84") else name
