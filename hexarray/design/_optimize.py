"""The smoothest member of a family of banks."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_count, as_dilation, as_numbers, as_reals, as_taps
from hexarray.design._moments import sum_rule_equations
from hexarray.design._smoothness import Transition, sobolev_exponent
from hexarray.design._solve import solve
from hexarray.design._taps import Floats, Taps, total

Family = Callable[[Floats], Any]

_DRAWS = 200
_STEP = 1e-7
_TOLERANCE = 1e-12
_FAR = 1e3


class Optimum(NamedTuple):
    """The best parameters found, and their Sobolev exponents as (synthesis, analysis).

    Examples
    --------
    >>> Optimum(np.zeros(2), (1.5, 0.5)).sobolev
    (1.5, 0.5)
    """

    parameters: Floats
    sobolev: tuple[float, float]


def optimize_smoothness(
    family: Family,
    start: int | ArrayLike,
    *,
    sum_rules: tuple[int, int] = (2, 1),
    targets: tuple[float, float] = (0.0, 0.0),
    seed: int | None = 0,
    attempts: int = 12,
    spread: float = 1.0,
    iterations: int = 100,
) -> Optimum:
    """Fix the sum rules of a family of banks, then make its scaling functions smoothest.

    Each attempt draws parameters at random, moves them onto the sum rules by least squares, and
    climbs from there by sequential quadratic programming. The search is local: more attempts
    may find more.

    Parameters
    ----------
    family : callable
        Takes a 1-D array of parameters. Returns a `FilterBank`, or just ``(dilation, synthesis
        low-pass, analysis low-pass)``, which is quicker. Raises ValueError outside its domain.
    start : int or array_like
        The number of parameters, or values to draw about. Given values are also tried as they
        are, first.
    sum_rules : (int, int)
        The orders of the synthesis and of the analysis low-pass.
    targets : (float, float)
        The smaller of the two exponents' margins over these is maximised. ``(1, 0)`` thus asks
        for a synthesis side that is smoother by 1.
    seed : int or None
        Equal seeds give equal results.
    attempts : int
        How many starting points to try.
    spread : float
        The standard deviation of the draws.
    iterations : int
        The most steps of one climb.

    Returns
    -------
    Optimum

    Raises
    ------
    ValueError
        If no attempt meets the sum rules.

    Examples
    --------
    >>> from hexarray.banks import allen_block, hex_block_bank
    >>> best = optimize_smoothness(lambda b: hex_block_bank(map(allen_block, b)), 2)
    >>> round(best.sobolev[0], 4)
    0.9425
    """
    if np.shape(sum_rules) != (2,) or np.shape(targets) != (2,):
        raise ValueError(
            "sum_rules and targets must be pairs (synthesis, analysis), "
            f"got {sum_rules!r} and {targets!r}"
        )
    orders = [as_count(order, "each of sum_rules", 1, 12) for order in sum_rules]
    goals = as_reals(targets, "targets")
    steps = as_count(iterations, "iterations", 0, 10**6)
    starts = _starts(family, start, seed, as_count(attempts, "attempts", 1, 10**4), spread)
    problem = _Problem(family, starts, orders, goals)
    found = [point for initial in starts for point in problem.search(initial, steps)]
    if not found:
        raise ValueError(
            f"none of {len(starts)} attempts met the sum rules {tuple(orders)}; "
            "lower them, or give the family more parameters or the search more attempts"
        )
    best = max(found, key=lambda point: problem.margins(point).min())
    dilation, synthesis, analysis = _lowpasses(family, best)
    return Optimum(
        best, (sobolev_exponent(dilation, synthesis), sobolev_exponent(dilation, analysis))
    )


def _lowpasses(family: Family, parameters: Floats) -> tuple[ArrayLike, Taps, Taps]:
    member = family(parameters.copy())
    if hasattr(member, "synthesis"):
        member = member.dilation, member.synthesis[0], member.analysis[0]
    if not isinstance(member, tuple | list) or len(member) != 3:
        raise TypeError(
            "family must return a FilterBank or (dilation, synthesis low-pass, analysis low-pass), "
            f"got {member!r:.200}"
        )
    return member[0], as_taps(member[1]), as_taps(member[2])


def _starts(
    family: Family, start: Any, seed: int | None, attempts: int, spread: float
) -> list[Floats]:
    """Starting points inside the family's domain."""
    given = np.ndim(start) > 0
    centre = as_reals(start, "start") if given else np.zeros(as_count(start, "start", 1, 1000))
    if centre.ndim != 1 or not centre.size:
        raise ValueError(f"start must be a count or a flat list of values, got {start!r:.200}")
    if not as_numbers("spread", spread)[0] > 0:
        raise ValueError(f"spread must be positive, got {spread}")
    random = np.random.default_rng(seed)
    starts, reason = [], ""
    for draw in range(_DRAWS * attempts):
        point = centre if given and draw == 0 else random.normal(centre, spread)
        try:
            _lowpasses(family, point)
        except ValueError as error:
            reason = str(error)
            continue
        starts.append(point)
        if len(starts) == attempts:
            break
    if not starts:
        raise ValueError(
            f"no random start lies in the family's domain ({reason}); change start or spread"
        )
    return starts


class _Problem:
    """A family's two low-passes as one vector of values, on offsets that hold all its members."""

    def __init__(
        self, family: Family, starts: list[Floats], orders: list[int], targets: Floats
    ) -> None:
        from scipy.linalg import block_diag

        self._family, self._targets = family, targets
        members = [_lowpasses(family, point) for point in starts]
        # Chosen values often zero some taps, which their neighbours have.
        for nudge in np.random.default_rng(0).normal(0, 0.01, (4, len(starts[0]))):
            with contextlib.suppress(ValueError):
                members.append(_lowpasses(family, starts[0] + nudge))
        dilations, *sides = zip(*members, strict=True)
        self._supports = [total(side).offsets for side in sides]
        dilation = as_dilation(dilations[0], self._supports[0].shape[1])
        cases = list(zip(self._supports, orders, strict=True))
        self._operators = [Transition(dilation, *case) for case in cases]
        rules, sums = zip(*(sum_rule_equations(dilation, *case) for case in cases), strict=True)
        self._rules, self._sums = block_diag(*rules), np.concatenate(sums)
        self._values, self._slopes = _remembered(self._evaluate), _remembered(self._differentiate)
        self._exponents = _remembered(self._measure)

    def _evaluate(self, point: Floats) -> Floats | None:
        try:
            _, *sides = _lowpasses(self._family, point)
        except ValueError:
            return None
        return np.concatenate(list(map(Taps.at, sides, self._supports)))

    def _differentiate(self, point: Floats) -> Floats:
        """The values' Jacobian, stepping backwards at the edge of the domain."""
        slopes = np.zeros((self._rules.shape[1], len(point)))
        if (values := self._values(point)) is None:
            return slopes
        for index, direction in enumerate(np.diag(np.maximum(np.abs(point), 1))):
            for step in (_STEP, -_STEP):
                if (moved := self._evaluate(point + step * direction)) is not None:
                    slopes[:, index] = (moved - values) / (step * direction[index])
                    break
        return slopes

    def _measure(self, point: Floats) -> tuple[Floats, Floats]:
        """The exponents, and their gradients by the values."""
        gradients = np.zeros((2, self._rules.shape[1]))
        exponents = np.full(2, -_FAR)
        if (values := self._values(point)) is not None:
            middle = len(self._supports[0])
            for side, part in enumerate([slice(middle), slice(middle, None)]):
                measure = self._operators[side].exponent_and_gradient
                exponents[side], gradients[side, part] = measure(values[part])
        return exponents, gradients

    def margins(self, point: Floats) -> Floats:
        return self._exponents(point)[0] - self._targets

    def _defects(self, point: Floats) -> Floats:
        values = self._values(point)
        return self._sums + _FAR if values is None else self._rules @ values - self._sums

    def _defect_slopes(self, point: Floats) -> Floats:
        return self._rules @ self._slopes(point)

    def search(self, start: Floats, iterations: int) -> list[Floats]:
        """Points that meet the sum rules: none, or one near the start and the end of its climb."""
        if (near := self._onto_rules(start)) is None:
            return []
        top = self._onto_rules(self._climb(near, iterations))
        return [near] if top is None else [near, top]

    def _onto_rules(self, start: Floats) -> Floats | None:
        found = solve(self._defects, self._defect_slopes, start, _TOLERANCE, patience=40)
        return found if np.abs(self._defects(found)).max() <= _TOLERANCE else None

    def _climb(self, start: Floats, iterations: int) -> Floats:
        """Maximise an extra variable that both margins must exceed."""
        from scipy.optimize import minimize

        # Symmetry and duality repeat many of the equations, and SLSQP needs independent ones.
        directions, weights, _ = np.linalg.svd(self._defect_slopes(start), full_matrices=False)
        independent = directions[:, weights > 1e-5 * np.abs(self._slopes(start)).max()].T
        if len(independent) == len(start) or iterations == 0:
            return start

        def with_last(slopes: Floats, value: float) -> Floats:
            return np.pad(slopes, [(0, 0), (0, 1)], constant_values=value)

        rules = {
            "type": "eq",
            "fun": lambda x: independent @ self._defects(x[:-1]),
            "jac": lambda x: with_last(independent @ self._defect_slopes(x[:-1]), 0),
        }
        margins = {
            "type": "ineq",
            "fun": lambda x: self.margins(x[:-1]) - x[-1],
            "jac": lambda x: with_last(self._exponents(x[:-1])[1] @ self._slopes(x[:-1]), -1),
        }
        # The exponents are steep, so a full first step would leap out of the basin.
        gradient = np.append(np.zeros(len(start)), -0.01)
        found = minimize(
            lambda x: (gradient @ x, gradient),
            np.append(start, self.margins(start).min()),
            jac=True,
            method="SLSQP",
            constraints=[rules, margins],
            options={"maxiter": iterations, "ftol": 1e-9},
        )
        return found.x[:-1]


def _remembered(function: Callable[[Floats], Any]) -> Callable[[Floats], Any]:
    """The solvers ask for a value and its derivative in separate calls."""
    cached = functools.lru_cache(maxsize=2)(lambda key: function(np.frombuffer(key)))
    return lambda point: cached(point.tobytes())
