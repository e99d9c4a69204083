"""A filter bank: a dilation matrix and two lists of filters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import ArrayLike

from hexarray import design
from hexarray.banks._filter import Filter, Immutable, as_filter, read_only
from hexarray.design._checks import as_channels, as_count, as_dilation
from hexarray.design._symmetry import check_lattice
from hexarray.design._taps import Floats, Integers, Taps, TapsLike, determinant

Measure = TypeVar("Measure")

_TOLERANCE = 1e-11


class Sides(NamedTuple, Generic[Measure]):
    """A measure of both sides of a bank."""

    synthesis: Measure
    analysis: Measure


class FilterBank(Immutable):
    """An immutable filter bank that reconstructs exactly.

    With the dilation ``M``, analysis filters ``g`` and synthesis filters ``f``::

        analysis    c_l[k] = (1/|det M|) · Σ_n g_l[n − M k] · x[n]
        synthesis   x[m]   = Σ_l Σ_k f_l[m − M k] · c_l[k]

    Scale each low-pass to sum to ``|det M|``: an approximation is then a local mean in the
    image's own units. Banks are equal when their dilation, filters and lattice are.

    Parameters
    ----------
    dilation : array_like of int
        An expanding 2 × 2 matrix that acts on columns ``(q, r)``; on a line, an integer.
    analysis, synthesis : sequence of Filter
        One filter a channel, low-pass first. More channels than ``|det M|`` make a frame.
    lattice : {"hexagonal", "square", "line"}
        The kind of data that the bank is for.
    name, description : str, optional
        For the reader; neither affects a result.

    Raises
    ------
    ValueError
        If the dilation is singular or not expanding, or if the reconstruction residual
        exceeds 1e-11.

    Examples
    --------
    >>> haar = [Filter([0, 1], [1, 1]), Filter([0, 1], [1, -1])]
    >>> FilterBank(2, haar, haar, "line", name="haar")
    <FilterBank 'haar': line, dilation [[2]], 2 channels>
    """

    dilation: Integers
    analysis: tuple[Filter, ...]
    synthesis: tuple[Filter, ...]
    lattice: str
    name: str | None
    description: str

    def __init__(
        self,
        dilation: ArrayLike,
        analysis: Iterable[TapsLike],
        synthesis: Iterable[TapsLike],
        lattice: str = "hexagonal",
        *,
        name: str | None = None,
        description: str = "",
    ) -> None:
        if not isinstance(name, str | None) or not isinstance(description, str):
            raise TypeError(f"name and description must be text, got {name!r} and {description!r}")
        analysers = _as_side(analysis, "analysis", lattice)
        synthesisers = _as_side(synthesis, "synthesis", lattice)
        matrix = as_dilation(dilation, analysers[0].offsets.shape[1])
        _check_reconstruction(matrix, analysers, synthesisers)
        vars(self).update(
            dilation=read_only(matrix),
            analysis=analysers,
            synthesis=synthesisers,
            lattice=lattice,
            name=name,
            description=description,
            _key=(matrix.tobytes(), analysers, synthesisers, lattice),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, dilation=read_only(state["dilation"]))

    def __repr__(self) -> str:
        label = f" {self.name!r}" if self.name else ""
        return (
            f"<FilterBank{label}: {self.lattice}, dilation {self.dilation.tolist()}, "
            f"{len(self.analysis)} channels>"
        )

    def mirrored(self) -> FilterBank:
        """The mirror image, with q and r swapped in the dilation and in every filter.

        It keeps the name and the description. A 1-D bank is its own mirror image.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.filter_bank("sqrt7-haar").mirrored().dilation.tolist()
        [[2, -1], [1, 3]]
        """
        return FilterBank(
            self.dilation[::-1, ::-1],
            map(_swapped, self.analysis),
            map(_swapped, self.synthesis),
            self.lattice,
            name=self.name,
            description=self.description,
        )

    def _each_side(self, measure: Callable[[tuple[Filter, ...]], Measure]) -> Sides[Measure]:
        return Sides(measure(self.synthesis), measure(self.analysis))

    def sum_rules(self) -> Sides[int]:
        """The order of each low-pass's sum rules, as (synthesis, analysis).

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.filter_bank("hex-bior-axial2").sum_rules()
        Sides(synthesis=2, analysis=1)
        """
        return self._each_side(lambda side: design.sum_rules(self.dilation, side[0]))

    def vanishing_moments(self) -> Sides[tuple[int, ...]]:
        """The vanishing moments of every high-pass, as (synthesis, analysis).

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.filter_bank("hex-bior-axial2").vanishing_moments()
        Sides(synthesis=(1, 1, 1), analysis=(2, 2, 2))
        """
        return self._each_side(lambda side: tuple(map(design.vanishing_moments, side[1:])))

    def sobolev(self, *, alternating: bool = False) -> Sides[float]:
        """The Sobolev exponent of each scaling function, as (synthesis, analysis).

        Parameters
        ----------
        alternating : bool
            Let every second level use the mirror image of the bank, as on H3's grids.

        Examples
        --------
        >>> import hexarray as hx
        >>> [round(exponent, 4) for exponent in hx.filter_bank("hex-bior-axial1").sobolev()]
        [1.5105, 0.4067]
        """

        def exponent(side: tuple[Filter, ...]) -> float:
            stages = [(self.dilation, side[0])]
            if alternating:
                stages.append((self.dilation[::-1, ::-1], _swapped(side[0])))
            return design.sobolev_exponent(*design.equivalent_filter(stages))

        return self._each_side(exponent)

    def condition_e(self) -> Sides[bool]:
        """Whether each side's cascade algorithm converges in L2, as (synthesis, analysis).

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.filter_bank("quincunx-5-13").condition_e()
        Sides(synthesis=True, analysis=False)
        """
        return self._each_side(lambda side: design.condition_e(self.dilation, side[0]))

    def symmetry(self) -> design.Symmetry:
        """The turns and mirrors that only reorder, shift or negate the filters of each side.

        Examples
        --------
        >>> import hexarray as hx
        >>> print(hx.filter_bank("hex-orth-rot2").symmetry())
        3-fold rotational
        """
        return min(self._each_side(lambda side: design.symmetry(side, self.lattice)), key=sum)

    def noise_gains(self, level: int = 1) -> Floats:
        """The standard deviation of each channel at one level, for white noise of deviation 1.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.filter_bank("hex-orth-axial").noise_gains(level=2).round(12)
        array([0.25, 0.25, 0.25, 0.25])
        """
        stages = [(self.dilation, self.analysis)] * as_count(level, "level", 1, 64)
        return design.level_gains(stages)[-1]


def assembled(
    dilation: ArrayLike, analysis: list[Taps], synthesis: list[Taps], lattice: str = "hexagonal"
) -> FilterBank:
    """A bank from a construction's filters, without the taps that only rounding left."""
    analysers, synthesisers = ([taps.pruned() for taps in side] for side in (analysis, synthesis))
    return FilterBank(dilation, analysers, synthesisers, lattice)


def _swapped(taps: Filter) -> Filter:
    return Filter(taps.offsets[:, ::-1], taps.values)


def _as_side(filters: Iterable[TapsLike], side: str, lattice: str) -> tuple[Filter, ...]:
    channels = as_channels(filters, side)
    check_lattice(lattice, channels)
    return tuple(map(as_filter, channels))


def _check_reconstruction(
    dilation: Integers, analysis: tuple[Filter, ...], synthesis: tuple[Filter, ...]
) -> None:
    residual = design.reconstruction_residual(dilation, analysis, synthesis)
    if residual <= _TOLERANCE:
        return
    count = abs(determinant(dilation))
    sums = analysis[0].values.sum(), synthesis[0].values.sum()
    if len(analysis) < count:
        advice = f"This dilation needs at least {count} channels, got {len(analysis)}."
    elif residual < 1e-3:
        advice = "If the taps were rounded, give them to full precision."
    elif abs(sums[0] * sums[1] - count**2) > 1e-3:
        advice = (
            f"Each low-pass should sum to |det M| = {count}; "
            f"these sum to {sums[0]:.6g} and {sums[1]:.6g}."
        )
    else:
        advice = "Check the offsets: analysis is a correlation, so its filters are not reversed."
    raise ValueError(
        f"the bank does not reconstruct: its residual is {residual:.3g}, "
        f"above {_TOLERANCE:g}. {advice}"
    )
