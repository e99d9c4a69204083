"""Every name of scikit-image that has no hexagonal version, under this package's name."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from hexarray_skimage._geometry_free import recipe_of
from hexarray_skimage._images import any_hexagonal

_PACKAGE = "hexarray_skimage"
_SPECIAL_CASES = re.compile(r"(?:binary|isotropic)_(erosion|dilation|opening|closing)")


def original_module(name: str) -> ModuleType:
    """The module of scikit-image that the public module `name` stands in for."""
    return import_module(_original_name(name))


def stand_in(name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The ``__getattr__`` and ``__dir__`` that give the module `name` its original's names."""

    # Not kept in the module itself, where doctest would take scikit-image's examples for its own.
    @cache
    def get(attribute: str) -> Any:
        if attribute == "__all__":
            return sorted({*_public_names(original_module(name)), *_own_names(name)})
        if _is_private(attribute):
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        value = getattr(original_module(name), attribute)
        if isinstance(value, ModuleType) and value.__name__.startswith("skimage."):
            value = import_module(value.__name__.replace("skimage", _PACKAGE, 1))
        elif callable(value) and not isinstance(value, type):
            value = _hexagonal_version(value, name) or _guarded(value, name, attribute)
        return value

    def names() -> list[str]:
        return sorted({*dir(original_module(name)), *_own_names(name)})

    return get, names


def _original_name(name: str) -> str:
    return name.replace(_PACKAGE, "skimage", 1)


def _is_private(name: str) -> bool:
    return name.startswith("_") and name != "__version__"


def _public_names(module: ModuleType) -> list[str]:
    return [name for name in getattr(module, "__all__", dir(module)) if not _is_private(name)]


def _own_names(module: str) -> list[str]:
    return [
        name
        for name, value in list(vars(sys.modules[module]).items())
        if not name.startswith("_") and getattr(value, "__module__", "").startswith(f"{module}.")
    ]


def _hexagonal_version(function: Any, module: str) -> Any:
    """Ours, for a function that scikit-image offers in a second place, as ``morphology.label``."""
    name = getattr(function, "__name__", "")
    for place in _original_name(module), getattr(function, "__module__", None) or "":
        if found := re.match(r"skimage(\.[a-z]+)", place):
            home = _PACKAGE + found[1]
            is_there = getattr(original_module(home), name, None) is function
            if is_there and name in vars(import_module(home)):
                return vars(import_module(home))[name]
    return None


def _guarded(function: Callable[..., Any], module: str, name: str) -> Callable[..., Any]:
    """`function`, which takes a hexagonal image only if it needs no geometry."""

    @wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        if not any_hexagonal((*arguments, *keywords.values())):
            return function(*arguments, **keywords)
        if (recipe := recipe_of(function)) is None:
            same = _SPECIAL_CASES.fullmatch(name)
            other = (
                f"use morphology.{same[1]} with a footprint such as disk(2), or " if same else ""
            )
            raise TypeError(
                f"{_original_name(module)}.{name} has no hexagonal version, and would take the "
                f"cells for square pixels: {other}resample the image with .hex.to_raster() first"
            )
        # Imported here, so that a program with square pixels alone never pays for it.
        from hexarray_skimage._adapter import adapted

        return adapted(function, recipe, arguments, keywords)

    # Pickle finds a function by these two.
    guarded.__module__, guarded.__qualname__ = module, name
    return guarded


class _StandIns(MetaPathFinder, Loader):
    """Imports ``hexarray_skimage.color`` and the like, which have no file of their own."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, *inner = name.split(".")
        if package != _PACKAGE or not inner or inner[-1].startswith("_"):
            return None
        original = find_spec(_original_name(name))
        if original is None:
            return None
        return ModuleSpec(name, self, is_package=original.submodule_search_locations is not None)

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        get, names = stand_in(name)
        vars(module).update(__getattr__=get, __dir__=names, __doc__=original_module(name).__doc__)


# Last in line, so that a module with a file comes first.
sys.meta_path.append(_StandIns())
