"""The decorator that makes a hexagonal function stand in for its namesake in scikit-image."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Any

from hexarray_skimage._images import any_hexagonal, is_hexagonal, mixed_lattices
from hexarray_skimage._namespace import original_module


def mirrored(function: Callable[..., Any]) -> Callable[..., Any]:
    """Call `function` if its first argument is a hexagonal image, and else scikit-image's.

    The namesake is that of the public module which holds `function`. Parameters are the
    namesake's, and then any keyword-only ones of its own. A default of None where the namesake has
    another stands for that other on squares.
    """
    return _dispatcher(function, is_hexagonal)


def mirrored_for_lists(function: Callable[..., Any]) -> Callable[..., Any]:
    """`mirrored`, for a function whose first argument is a list of images."""
    return _dispatcher(function, lambda first: any_hexagonal([first]))


def _dispatcher(function: Callable[..., Any], is_ours: Callable[[Any], bool]) -> Callable[..., Any]:
    ours = signature(function).parameters
    first = next(iter(ours))
    module = ".".join(function.__module__.split(".")[:2])

    @wraps(function)
    def dispatch(*arguments: Any, **keywords: Any) -> Any:
        if is_ours(arguments[0] if arguments else keywords.get(first)):
            return function(*arguments, **keywords)
        if any_hexagonal((*arguments, *keywords.values())):
            raise mixed_lattices(function.__name__, first)
        original = getattr(original_module(module), function.__name__)
        theirs = signature(original).parameters
        for name in keywords.keys() & ours.keys() - theirs.keys():
            _require_default(ours[name], keywords.pop(name), function.__name__)

        def translated(name: str, value: Any) -> Any:
            unset = value is None and name in ours and ours[name].default is None
            return theirs[name].default if unset else value

        positional = (*map(translated, ours, arguments), *arguments[len(ours) :])
        return original(*positional, **{name: translated(name, v) for name, v in keywords.items()})

    return dispatch


def _require_default(parameter: Parameter, value: Any, function: str) -> None:
    if not (type(value) is type(parameter.default) and value == parameter.default):
        raise TypeError(
            f"{parameter.name} is for hexagonal images, and scikit-image's {function}, which "
            "takes this array, lacks it: leave it out, or make an image with hexarray.from_raster"
        )
