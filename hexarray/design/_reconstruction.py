"""The test of perfect reconstruction."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_channels, as_dilation
from hexarray.design._taps import TapsLike, cosets, determinant, total


def reconstruction_residual(
    dilation: ArrayLike, analysis: Iterable[TapsLike], synthesis: Iterable[TapsLike]
) -> float:
    """The largest error in an impulse that is analysed and synthesised again.

    Parameters
    ----------
    dilation : array_like
        An integer matrix, or an integer for 1-D filters.
    analysis, synthesis : sequence of Filter or of (offsets, values)
        The two sides of a bank.

    Returns
    -------
    float
        Zero, to rounding, for a bank that reconstructs.

    Examples
    --------
    >>> haar = [([0, 1], [1, 1]), ([0, 1], [1, -1])]
    >>> reconstruction_residual(2, haar, haar)
    0.0
    >>> reconstruction_residual(2, haar[:1], haar[:1])
    0.5
    """
    analysers, synthesisers = as_channels(analysis, "analysis"), as_channels(synthesis, "synthesis")
    if len(analysers) != len(synthesisers):
        raise ValueError(
            f"analysis has {len(analysers)} filters and synthesis {len(synthesisers)}; "
            "each channel needs one of both"
        )
    dimension = as_channels([analysers[0], synthesisers[0]], "the filters")[0].dimension
    matrix = as_dilation(dilation, dimension, expanding=False)
    count = abs(determinant(matrix))
    labels = [cosets(taps.offsets, matrix) for taps in synthesisers]
    reached = np.unique(np.concatenate(labels))
    errors = [0.0 if len(reached) == count else 1.0]
    for coset in reached:
        response = total(
            synthesiser.select(label == coset) * analyser.conjugate()
            for analyser, synthesiser, label in zip(analysers, synthesisers, labels, strict=True)
        )
        errors.append((response / count - 1).largest())
    return float(np.max(errors))
