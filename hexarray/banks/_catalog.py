"""Banks by name."""

from __future__ import annotations

import difflib
import functools
from typing import Any

from hexarray.banks._bank import FilterBank
from hexarray.banks._pywavelets import from_pywavelets, is_pywavelet
from hexarray.banks._recipes import RECIPES
from hexarray.design._checks import as_choice


def list_banks(lattice: str | None = None) -> list[str]:
    """The names that `filter_bank` accepts, in alphabetical order.

    Parameters
    ----------
    lattice : {"hexagonal", "square", "line"}, optional
        List only the banks for that lattice.

    Examples
    --------
    >>> list_banks("line")
    ['dd-2-1', 'dd-2-1-bior', 'dd-3-1', 'dd-3-2', 'dd-3-2-min', 'dd-4-2-bior', 'three-band']
    """
    if lattice is not None:
        as_choice(lattice, "lattice", sorted({recipe.lattice for recipe in RECIPES.values()}))
    return sorted(name for name, recipe in RECIPES.items() if lattice in (None, recipe.lattice))


def filter_bank(name: str | FilterBank | Any) -> FilterBank:
    """A bank of the catalog, built on first use from its parameters.

    Parameters
    ----------
    name : str or FilterBank or pywt.Wavelet
        One of `list_banks`, or a discrete wavelet of PyWavelets such as ``"db2"``, which needs
        that package. A bank is given back as it is.

    Examples
    --------
    >>> bank = filter_bank("hex-orth-axial")
    >>> bank
    <FilterBank 'hex-orth-axial': hexagonal, dilation [[2, 0], [0, 2]], 4 channels>
    >>> bank.description
    'The default: orthogonal, short and symmetric. Source: Jiang (hexagonal), Example 5.'
    """
    if isinstance(name, FilterBank):
        return name
    if is_pywavelet(name):
        return from_pywavelets(name)
    if not isinstance(name, str):
        raise TypeError(
            f"a wavelet must be a name from list_banks() or a FilterBank, got {name!r:.80}"
        )
    if name not in RECIPES:
        raise ValueError(
            f"unknown filter bank {name!r:.200}; {_suggestion(name)}"
            "hexarray.list_banks() gives all names"
        )
    return _built(name)


def _suggestion(name: str) -> str:
    wanted = name[:100].strip().lower().replace("_", "-")
    containing = [known for known in RECIPES if wanted in known]
    near = containing[:3] or difflib.get_close_matches(wanted, RECIPES)
    return f"did you mean {' or '.join(map(repr, near))}? " if near else ""


@functools.cache
def _built(name: str) -> FilterBank:
    recipe = RECIPES[name]
    bank = recipe.build()
    description = f"{recipe.advice} Source: {recipe.source}."
    return FilterBank(
        bank.dilation,
        bank.analysis,
        bank.synthesis,
        recipe.lattice,
        name=name,
        description=description,
    )
