"""From a call's ``wavelet`` and ``level`` to the stages that run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from numbers import Integral

import numpy as np

from hexarray.banks import Filter, FilterBank, filter_bank
from hexarray.engine.reach import IDENTITY
from hexarray.grids.h3 import coarser_dilations
from hexarray.surface import Surface, whole_surface_of
from hexarray.transforms.domains import Domain
from hexarray.transforms.stages import Stage, as_matrix, stage_of, support

Wavelet = str | FilterBank | None

#: No image is 2**32 cells wide, and quincunx levels shrink it by only √2.
MOST_LEVELS = 64

_DEFAULT_BANKS = {"hexagonal": "hex-orth-axial", "square": "sqrt5-orth"}
_DEFAULT_H3_BANK = "sqrt7-bior"
_DEFAULT_LINE_BANK = "dd-3-2"
# Deeper levels have margins and halos that rival a chunk, so they must be asked for.
_DEFAULT_COARSENING = 16

# The hexagonal banks of the catalog, by their dilations. Those of √7 alternate with their mirror.
_FAMILIES = {
    "'hex-'": [((2, 0), (0, 2))],
    "'sqrt3-'": [((1, -1), (1, 2))],
    "'sqrt7-'": [((3, 1), (-1, 2)), ((2, -1), (1, 3))],
}


def choose_bank(domain: Domain, wavelet: Wavelet, *, decimated: bool = True) -> FilterBank:
    """The bank that `wavelet` names, if it fits the domain."""
    default = _DEFAULT_BANKS.get(domain.kind, _DEFAULT_LINE_BANK)
    if decimated and getattr(domain.layout.surface, "projection", None) == "H3":
        default = _DEFAULT_H3_BANK
    bank = filter_bank(default if wavelet is None else wavelet)
    if bank.lattice in ("line", domain.kind):
        return bank
    name = repr(bank.name) if bank.name else "this one"
    if domain.dim is not None:
        raise ValueError(
            f"dim={domain.dim!r} needs a 1-D bank, such as {default!r}, and {name} is for a "
            f"{bank.lattice} lattice: choose another, or leave out dim="
        )
    raise ValueError(
        f"the image's lattice is {domain.kind}, and the bank {name} is for a {bank.lattice} "
        f"one: choose a bank that fits, such as {default!r}"
    )


def choose_stages(
    domain: Domain, bank: FilterBank, level: int | None, *, decimated: bool = True
) -> tuple[Stage, ...]:
    """The stage of each level, finest first."""
    stage, surface = stage_on_plane(bank, domain.axes), domain.layout.surface
    stages, limit = [stage] * MOST_LEVELS, "no image has a coarser one"
    is_septenary = domain.dim is None and stage.density == 7
    if is_septenary and (order := coarser_dilations(domain.array)) is not None:
        mirrored = stage_on_plane(bank.mirrored(), domain.axes)
        by_dilation = {mirrored.dilation: mirrored, stage.dilation: stage}
        if by_dilation.keys() == set(_FAMILIES["'sqrt7-'"]):
            stages = [by_dilation[as_matrix(dilation)] for dilation in order]
            limit = "that is H3's resolution 0"
    whole = whole_surface_of(domain.array)
    if whole.pentagons and whole.coarser(stage.dilation):
        centred = {one: _centred(one) for one in set(stages)}
        stages = list(map(centred.__getitem__, stages))
    if decimated and (deepest := _deepest(surface, stages)) < len(stages):
        if not deepest or (level is not None and checked_level(level) > deepest):
            raise ValueError(_no_coarser_globe(domain, stage, level, deepest))
        stages = stages[:deepest]
    if level is None:
        return tuple(stages[: _default_level(domain, stage)])
    if checked_level(level) > len(stages):
        raise ValueError(f"level={level} is too deep: the most is {len(stages)}, since {limit}")
    return tuple(stages[:level])


def _deepest(surface: Surface, stages: Sequence[Stage]) -> int:
    """How many of the `stages` lead to a coarser surface."""
    level: Surface | None = surface
    for depth, stage in enumerate(stages):
        if (level := level and level.coarser(stage.dilation)) is None:
            return depth
        if level is surface:
            break
    return len(stages)


def _no_coarser_globe(domain: Domain, stage: Stage, level: int | None, deepest: int) -> str:
    surface, fitting = domain.layout.surface, []
    for family, dilations in _FAMILIES.items():
        depth, coarser = 0, [surface]
        while coarser := [one for m in dilations if (one := coarser[0].coarser(m))]:
            depth += 1
        fitting += [f"the {family} banks give {depth} level{'s' * (depth > 1)}"] * (depth > 0)
    dilation = np.array(stage.dilation).tolist()
    if deepest:
        cause = f"level={level} is too deep for the dilation {dilation}: the most is {deepest}, "
        cause += "since a further level would be no globe"
    else:
        cause = f"the dilation {dilation} gives no coarser globe"
    ways = ["Leave out dim="] if domain.dim else []
    ways += [f"On {surface}, {' and '.join(fitting)}"] if fitting else []
    return ". ".join([cause, *ways, "swt takes any bank, and so does .sel(diamond=...)"])


def checked_level(level: int) -> int:
    """`level`, if it is a count."""
    if isinstance(level, bool) or not isinstance(level, Integral):
        raise TypeError(f"level must be a whole number, not {level!r}")
    if level < 0:
        raise ValueError(f"level={level} is negative: give the number of levels, 0 or more")
    return int(level)


def coarsening(domain: Domain, stage: Stage) -> float:
    """By what factor lengths grow from one level to the next."""
    return math.sqrt(stage.density) if domain.dim is None else stage.density


def _default_level(domain: Domain, stage: Stage) -> int:
    """As many levels as leave the image wider than the filters."""
    widths = np.ptp(support(stage.analysis_taps), axis=0)[::-1]
    room = min(
        size / wide for size, wide in zip(domain.layout.box.shape, widths, strict=True) if wide
    )
    growth = math.log(coarsening(domain, stage))
    deepest = math.ceil(math.log(_DEFAULT_COARSENING) / growth - 1e-9)
    return max(1, min(deepest, math.floor(math.log(room) / growth + 1e-9)))


@lru_cache(maxsize=64)
def stage_on_plane(bank: FilterBank, axes: str) -> Stage:
    """A 1-D bank runs along one axis and leaves the other alone, or along both."""
    if bank.lattice != "line":
        return stage_of(as_matrix(bank.dilation), bank.analysis, bank.synthesis)
    along_q, along_r = "q" in axes, "r" in axes
    factor, unit = int(bank.dilation[0, 0]), (Filter([0], [1.0]),)
    dilation = np.array(IDENTITY) * [factor if along_q else 1, factor if along_r else 1]
    analysis, synthesis = (
        tuple(
            _outer(in_q, in_r)
            for in_r, in_q in product(side if along_r else unit, side if along_q else unit)
        )
        for side in (bank.analysis, bank.synthesis)
    )
    return stage_of(as_matrix(dilation), analysis, synthesis)


@lru_cache(maxsize=64)
def _centred(stage: Stage) -> Stage:
    """The stage with its low-pass on the nearest cell: pentagons pin a coarser level's origin."""
    if not (centre := np.rint(stage.shift).astype(int)).any():
        return stage
    analysis, synthesis = (
        tuple(Filter(one.offsets - centre, one.values) for one in side)
        for side in (stage.analysis, stage.synthesis)
    )
    return stage_of(stage.dilation, analysis, synthesis)


def _outer(in_q: Filter, in_r: Filter) -> Filter:
    offsets = list(product(in_q.offsets[:, 0], in_r.offsets[:, 0]))
    return Filter(offsets, np.outer(in_q.values, in_r.values).ravel())
