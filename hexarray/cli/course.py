"""The course of a command that writes a file: refuse early, read, work, write."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from hexarray.cli.running import running
from hexarray.io.inputs import Inputs
from hexarray.io.outputs import FOR_IMAGES, FOR_TREES, Target
from hexarray.io.seamless import Filter, filtered
from hexarray.io.selection import Reading
from hexarray.io.staging import staged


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

    @property
    def target(self) -> Target:
        """The output, with the options that shape it."""
        crs, resampling = self.reading.crs, self.reading.resampling
        return Target(self.output, self.raster, self.resolution, crs, resampling, self.xdggs)

    @contextmanager
    def started(self, activity: str) -> Iterator[tuple[Inputs, str]]:
        """The inputs, and the place at which to write the output."""
        with staged(self.output, overwrite=self.overwrite) as draft:  # noqa: SIM117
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
