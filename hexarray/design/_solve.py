"""A root of equations that may be fewer than their unknowns, or repeat each other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hexarray.design._taps import Floats


def solve(
    errors: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    start: Floats,
    tolerance: float,
    patience: int,
) -> Floats:
    """Where Levenberg-Marquardt steps end: well within the tolerance, stalled, or out of patience.

    The damping shrinks with the error, which converges fast to a nearby root even when the
    Jacobian is singular. SciPy's trust regions wander along the null space there.
    """
    point, error, damping = start, errors(start), 1.0
    for _ in range(patience):
        size = np.linalg.norm(error)
        if size <= tolerance / 100:
            break
        left, weights, right = np.linalg.svd(jacobian(point), full_matrices=False)
        for _ in range(12):
            trial = point - right.T @ (weights / (weights**2 + damping * size) * (left.T @ error))
            trial_error = errors(trial)
            if np.linalg.norm(trial_error) < size:
                break
            damping *= 4
        else:
            break
        point, error, damping = trial, trial_error, damping / 4
        if np.linalg.norm(error) > (1 - 1e-4) * size:
            break
    return point
