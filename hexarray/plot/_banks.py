"""Pictures of a filter bank: its taps, its responses, and its scaling function and wavelets."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from hexarray import design
from hexarray.banks import Filter, FilterBank, filter_bank
from hexarray.design._checks import as_choice
from hexarray.design._taps import Floats, Taps, determinant
from hexarray.lattice import Lattice, cell_outline, coarser_lattice, nearest_cell, regular_lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 64
_PIXELS = 241
_SIGNED_COLOURS = "RdBu_r"


def bank_taps(bank: str | FilterBank, side: str = "synthesis") -> Figure:
    """Draw each filter's taps on its cells.

    Parameters
    ----------
    bank : str or FilterBank
    side : {"synthesis", "analysis"}

    Examples
    --------
    >>> bank_taps("hex-haar").get_suptitle()
    'hex-haar: synthesis taps'
    """
    bank = filter_bank(bank)
    figure, panels = _panels(bank, side, "taps", "offset, in cells")
    for axes, taps in panels:
        if bank.lattice == "line":
            axes.stem(taps.offsets[:, 0], taps.values, basefmt="0.7")
            axes.locator_params("x", integer=True)
        else:
            _draw_cells(axes, _unit_lattice(bank), taps)
    return figure


def bank_responses(bank: str | FilterBank, side: str = "synthesis") -> Figure:
    """Draw the magnitude of each filter's frequency response, over ``|det M|``.

    In two dimensions an outline marks the frequencies that the lattice can tell apart.

    Parameters
    ----------
    bank : str or FilterBank
    side : {"synthesis", "analysis"}

    Examples
    --------
    >>> bank_responses("dd-2-1", "analysis").get_suptitle()
    'dd-2-1: analysis responses'
    """
    bank = filter_bank(bank)
    figure, panels = _panels(bank, side, "responses", "frequency, in cycles per cell spacing")
    count = abs(determinant(bank.dilation))
    for axes, taps in panels:
        scaled = Filter(taps.offsets, taps.values / count)
        if bank.lattice == "line":
            cycles = np.linspace(0, 0.5, _PIXELS)
            axes.plot(cycles, np.abs(design.frequency_response(scaled, 2 * np.pi * cycles)))
        else:
            _draw_response(axes, _unit_lattice(bank), scaled)
    return figure


def bank_functions(
    bank: str | FilterBank, side: str = "synthesis", *, levels: int | None = None
) -> Figure:
    """Draw the scaling function and the wavelets, by the cascade algorithm.

    Parameters
    ----------
    bank : str or FilterBank
    side : {"synthesis", "analysis"}
    levels : int, optional
        Steps of the cascade. By default enough for a few hundred samples a cell.

    Examples
    --------
    >>> bank_functions("sqrt7-haar", levels=2).axes[0].get_title()
    'scaling function'
    """
    bank = filter_bank(bank)
    filters = _filters(bank, side)
    if levels is None:
        levels = max(1, round(math.log(256, abs(determinant(bank.dilation)))))
    samples = [design.cascade(bank.dilation, filters[0], taps, levels=levels) for taps in filters]
    titles = "scaling function", "wavelet"
    figure, panels = _panels(bank, side, "functions", "position, in cell spacings", titles)
    refinement = np.linalg.matrix_power(bank.dilation, levels)
    for (axes, _), (points, values) in zip(panels, samples, strict=True):
        fine = Taps(np.rint(points @ refinement.T), values)
        if bank.lattice == "line":
            steps = np.arange(fine.offsets.min() - 1, fine.offsets.max() + 2)
            axes.plot(steps / refinement.item(), fine.at(steps[:, None]))
        else:
            lattice = coarser_lattice(_unit_lattice(bank), np.linalg.inv(refinement))
            _draw_function(axes, lattice, fine)
    return figure


def _filters(bank: FilterBank, side: str) -> tuple[Filter, ...]:
    filters = getattr(bank, as_choice(side, "side", ("synthesis", "analysis")))
    if len(filters) > _MOST_PANELS:
        raise ValueError(f"a figure holds {_MOST_PANELS} channels at most, got {len(filters)}")
    return filters


def _panels(
    bank: FilterBank,
    side: str,
    subject: str,
    units: str,
    titles: tuple[str, str] = ("low-pass", "high-pass"),
) -> tuple[Figure, list[tuple[Axes, Filter]]]:
    """A titled figure, and a panel for each filter."""
    import matplotlib.pyplot as plt

    filters = _filters(bank, side)
    columns = len(filters) if len(filters) <= 5 else 4
    rows = math.ceil(len(filters) / columns)
    figure = plt.figure(figsize=(3 * columns, 2.3 * rows + 0.7), layout="constrained")
    figure.suptitle(f"{bank.name or 'Filter bank'}: {side} {subject}", parse_math=False)
    figure.supxlabel(units, fontsize="medium")
    panels = []
    for index, taps in enumerate(filters):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(f"{titles[1]} {index}" if index else titles[0], fontsize="medium")
        panels.append((axes, taps))
    return figure, panels


def _unit_lattice(bank: FilterBank) -> Lattice:
    return regular_lattice(bank.lattice, 1.0, (0, 0), 0.0)


def _draw_cells(axes: Axes, lattice: Lattice, taps: Filter) -> None:
    from matplotlib.collections import PolyCollection

    centres = taps.offsets @ lattice.basis.T
    corners = list(centres[:, None] + cell_outline(lattice))
    cells = PolyCollection(corners, array=taps.values, cmap=_SIGNED_COLOURS, edgecolors="0.6")
    largest = np.abs(taps.values).max()
    cells.set_clim(-largest, largest)
    axes.add_collection(cells)
    axes.plot(0, 0, "+", color="0.6")
    reach = np.abs(centres).max() + 0.8
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.figure.colorbar(cells, ax=axes, shrink=0.8)


def _draw_response(axes: Axes, lattice: Lattice, taps: Filter) -> None:
    cycles = np.linspace(-0.7, 0.7, _PIXELS // 2 + 1)
    waves = np.stack(np.meshgrid(cycles, cycles), axis=-1)
    magnitude = np.abs(design.frequency_response(taps, 2 * np.pi * waves @ lattice.basis))
    _draw_raster(axes, cycles, magnitude, "viridis", 0)
    e_q, e_r = np.linalg.inv(lattice.basis)
    zone = cell_outline(Lattice((0, 0), tuple(e_q), tuple(e_r)))
    axes.fill(*zone.T, fill=False, edgecolor="white", linewidth=0.8)


def _draw_function(axes: Axes, lattice: Lattice, samples: Taps) -> None:
    visible = samples.pruned(0.01).offsets @ lattice.basis.T
    positions = np.linspace(-1.1, 1.1, _PIXELS) * (np.abs(visible).max() + lattice.spacing)
    cells = np.stack(nearest_cell(lattice, *np.meshgrid(positions, positions)), axis=-1)
    values = samples.at(cells)
    _draw_raster(axes, positions, values, _SIGNED_COLOURS, -np.abs(values).max())


def _draw_raster(axes: Axes, centres: Floats, values: Floats, colours: str, least: float) -> None:
    edge = centres[-1] + (centres[1] - centres[0]) / 2
    image = axes.imshow(
        values,
        cmap=colours,
        vmin=least,
        vmax=np.abs(values).max(),
        origin="lower",
        extent=(-edge, edge, -edge, edge),
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
