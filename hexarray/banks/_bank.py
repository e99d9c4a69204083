"""A filter bank: a dilation matrix and two lists of filters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from hexarray import design
from hexarray.banks._filter import Filter, Immutable, as_filter, read_only
from hexarray.design._taps import Integers, TapsLike, as_channels, as_dilation, determinant

_DIMENSIONS = {"hexagonal": 2, "square": 2, "line": 1}
_TOLERANCE = 1e-11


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
        if not isinstance(lattice, str) or lattice not in _DIMENSIONS:
            raise ValueError(f"lattice must be one of {list(_DIMENSIONS)}, got {lattice!r}")
        if not isinstance(name, str | None) or not isinstance(description, str):
            raise TypeError(f"name and description must be text, got {name!r} and {description!r}")
        analysers = _as_side(analysis, "analysis", lattice)
        synthesisers = _as_side(synthesis, "synthesis", lattice)
        matrix = as_dilation(dilation, _DIMENSIONS[lattice])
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
        >>> hx.filter_bank("hex-haar").mirrored().analysis[0].offsets.tolist()
        [[1, -1], [-1, 0], [0, 0], [0, 1]]
        """
        analysis, synthesis = (
            [Filter(taps.offsets[:, ::-1], taps.values) for taps in side]
            for side in (self.analysis, self.synthesis)
        )
        return FilterBank(
            self.dilation[::-1, ::-1],
            analysis,
            synthesis,
            self.lattice,
            name=self.name,
            description=self.description,
        )


def _as_side(filters: Iterable[TapsLike], side: str, lattice: str) -> tuple[Filter, ...]:
    channels = as_channels(filters, side)
    if channels[0].dimension != _DIMENSIONS[lattice]:
        raise ValueError(
            f"the {side} filters are {channels[0].dimension}-D, which does not suit "
            f"lattice={lattice!r}; 1-D filters need lattice='line', and 2-D filters "
            "'hexagonal' or 'square'"
        )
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
