"""Imports of the packages that only an extra installs."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with the extra '{extra}': "
            f"run  pip install '.[{extra}]'  in the hexarray checkout"
        ) from error
