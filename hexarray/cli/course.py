"""The course of a command that writes a file: refuse early, read, work, write."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from hexarray.cli.running import running
from hexarray.grids.polygons import Bounds
from hexarray.io import pixels
from hexarray.io.domains import Domain
from hexarray.io.inputs import Inputs
from hexarray.io.outputs import FIGURES, FOR_IMAGES, FOR_TREES, STORES, Target
from hexarray.io.seamless import Filter, filtered
from hexarray.io.selection import Condition, Reading
from hexarray.io.staging import staged

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_HELD_BYTES = 2**28


def held(data: Data) -> Data:
    """What is small, computed once for the several steps that read it."""
    return data.persist() if data.nbytes <= _HELD_BYTES else data


@dataclass(frozen=True)
class Invocation:
    """The options that all such commands have."""

    paths: Sequence[str]
    reading: Reading
    output: str
    overwrite: bool
    scheduler: str | None
    raster: bool = False
    resolution: float | None = None
    xdggs: bool = False
    grid: str | None = None
    bounds: Bounds | None = None
    append: bool = False
    resampling: str | None = None

    @property
    def target(self) -> Target:
        """The output, with the options that shape it."""
        own = {name: one for name, one in vars(self).items() if name in Target.__dataclass_fields__}
        return Target(self.output, crs=self.reading.crs, **own)

    def beside(self, *given: Any) -> Invocation:
        """With other uses for the variables that these options name, if they do."""
        asides = tuple(name for name in given if isinstance(name, str))
        return replace(self, reading=replace(self.reading, asides=asides))

    @contextmanager
    def started(self, activity: str) -> Iterator[tuple[Inputs, str]]:
        """The inputs, and the place at which to write the output."""
        with staged(self.output, overwrite=self.overwrite, append=self.append) as draft:  # noqa: SIM117
            with running(activity, self.scheduler):
                yield Inputs(self.paths, self.reading), draft

    def filter(self, activity: str, work: Filter | None) -> None:
        """Write the image that `work` makes of the input, or the input's image itself."""
        self.target.require_suffix(FOR_IMAGES, "an image")
        with self.started(activity) as (inputs, draft):
            image = inputs.image()
            self.target.require_room(image)
            original = inputs.original(str(image.name))
            if work is not None:
                image = filtered(inputs, image, work, to_pixels=self.target.wants_pixels)
            originals = {image.name: original}
            self.target.write_images(image, draft, originals, self._labels(inputs))

    def product(
        self,
        activity: str,
        work: Callable[[xr.DataArray, Inputs, Domain | None], xr.Dataset],
        domain_path: str | None,
        domain_where: Condition | None,
    ) -> None:
        """Write the variables that `work` makes of the input. A picture shows the first."""
        target = self.target
        target.require_suffix(FOR_IMAGES, "an image")
        if target.resolution is not None:
            target = replace(target, resampling=target.resampling or "mean")
        with self.started(activity) as (inputs, draft):
            image = inputs.image()
            domain = None if domain_path is None else Domain(domain_path, domain_where, image)
            product = _described(work(image, inputs, domain), image)
            if target.suffix in FIGURES:
                product = product[list(product)[:1]]
            target.require_room(product)
            if target.wants_pixels and target.suffix not in FIGURES:
                product = target.as_rasters(held(product))
                product = product if domain is None else domain.trimmed(product)
            target.write_images(product if target.suffix in STORES else held(product), draft)

    def transform(self, activity: str, work: Callable[[xr.DataArray], xr.DataTree]) -> None:
        """Write the coefficients that `work` makes of the input."""
        self.target.require_suffix(FOR_TREES, "a tree of coefficients")
        with self.started(activity) as (inputs, draft):
            image = inputs.image()
            self.target.require_room(image)
            self.target.write_tree(work(image), draft)

    def convert(self) -> None:
        """Write the input as it is."""
        target = self.target
        target.require_suffix(FOR_IMAGES, "an image")
        with self.started("converting") as (inputs, draft):
            if (tree := inputs.tree()) is not None:
                target.require_room_for_tree(tree)
                target.write_tree(tree, draft)
                return
            bands = target.suffix == ".tif" and bool(self.reading.variables)
            names = inputs.chosen(several=target.holds_several or bands)
            target.require_room(images := inputs.dataset(names))
            originals: dict = {name: inputs.original(name) for name in names}
            target.write_images(
                images if names[1:] else images[names[0]], draft, originals, self._labels(inputs)
            )

    def _labels(self, inputs: Inputs) -> pd.DataFrame | None:
        """The text columns of a table that goes to Parquet."""
        table = inputs.sources[0].table
        wanted = self.target.suffix == ".parquet" and not inputs.sources[1:]
        return table.labels() if table is not None and wanted else None


def _described(product: xr.Dataset, image: xr.DataArray) -> xr.Dataset:
    """With the way back to the image's pixels, and with its name for the first variable."""
    placing, main = pixels.placing(image), next(iter(product))
    product = product.assign(
        {name: one.assign_attrs(placing) for name, one in product.items() if "q" in one.dims}
    )
    product[main].attrs.setdefault("long_name", str(image.name))
    return product
