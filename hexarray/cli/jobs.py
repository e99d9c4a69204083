"""The course of a command that writes a file: refuse early, read, work, write."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import xarray as xr

from hexarray.cli import figures
from hexarray.cli.inputs import Inputs, Reading, positions
from hexarray.cli.outputs import FIGURES, FOR_IMAGES, STORES, Output
from hexarray.cli.running import running
from hexarray.cli.staging import staged

FOR_TREES = (*STORES, ".png")


@dataclass(frozen=True)
class Job:
    """The options that all such commands have."""

    paths: Sequence[str]
    reading: Reading
    output: str
    overwrite: bool
    scheduler: str | None
    raster: bool = False
    resolution: float | None = None

    @property
    def target(self) -> Output:
        """The output, with the options that shape it."""
        return Output(
            self.output, self.raster, self.resolution, self.reading.crs, self.reading.resampling
        )

    @contextmanager
    def started(self, activity: str) -> Iterator[tuple[Inputs, str]]:
        """The inputs, and the place at which to write the output."""
        with staged(self.output, overwrite=self.overwrite) as draft:  # noqa: SIM117
            with running(activity, self.scheduler):
                yield Inputs(self.paths, self.reading), draft

    def filter(self, activity: str, work: Callable[[xr.DataArray, Inputs], xr.DataArray]) -> None:
        """Write the image that `work` makes of the input."""
        self.target.require_suffix(FOR_IMAGES, "an image")
        with self.started(activity) as (inputs, draft):
            image = inputs.image()
            self.target.require_room(image)
            originals = [inputs.original(str(image.name))]
            self.target.write_images(work(image, inputs).to_dataset(), draft, originals)

    def transform(self, activity: str, work: Callable[[xr.DataArray], xr.DataTree]) -> None:
        """Write the coefficients that `work` makes of the input."""
        self.target.require_suffix(FOR_TREES, "a tree of coefficients")
        with self.started(activity) as (inputs, draft):
            image = inputs.image()
            self.target.require_room(image)
            self.target.write_tree(work(image), draft)

    def convert(self) -> None:
        """Write the input as it is."""
        self.target.require_suffix(FOR_IMAGES, "an image")
        with self.started("converting") as (inputs, draft):
            if (tree := self.whole_tree(inputs)) is not None:
                way_out = ", or get the image with 'hexarray reconstruct'"
                self.target.require_suffix(FOR_TREES, "a tree of coefficients", way_out)
                self.target.write_tree(tree, draft)
                return
            names = inputs.chosen(several=self.target.holds_several)
            images = {name: inputs.image(name) for name in names}
            for image in images.values():
                self.target.require_room(image)
            self.target.write_images(xr.Dataset(images), draft, [*map(inputs.original, names)])

    def whole_tree(self, inputs: Inputs) -> xr.DataTree | None:
        """The input's coefficients, if it is a tree: they can be selected from only by slices."""
        trees = [source.tree for source in inputs.sources if source.tree is not None]
        if not trees:
            return None
        untouched = Reading(hints=self.reading.hints, lazy=self.reading.lazy)
        changed = replace(self.reading, select=()) != untouched or self.raster or self.resolution
        if inputs.sources[1:] or changed:
            raise ValueError(
                "a tree of coefficients is taken alone, and with no selection but --select: get "
                "its image with 'hexarray reconstruct' first"
            )
        tree = trees[0]
        for dim, label in self.reading.select:
            tree = tree.isel({dim: positions(tree["footprint"].coords["valid"], dim, label)})
        if self.target.suffix in FIGURES:
            figures.require_one_slice(tree["footprint"].coords["valid"], self.output)
        return tree
