"""Imports of the packages that only an extra installs."""

import json
import shlex
import sys
from importlib import import_module, metadata
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with the extra '{extra}': run  {_installing(extra)}"
        ) from error


def _installing(extra: str) -> str:
    """The command that adds an extra to this environment, from where hexarray itself came."""
    pip = f"{shlex.quote(sys.executable)} -m pip install"
    try:
        origin = json.loads(metadata.distribution("hexarray").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    if git := origin.get("vcs_info"):
        url = f"{git['vcs']}+{origin['url']}@{git['commit_id']}"
    elif "archive_info" in origin:
        url = origin["url"]
    else:
        editable = " -e" if origin.get("dir_info", {}).get("editable") else ""
        return f"{pip}{editable} '.[{extra}]'  in the hexarray checkout"
    return f"{pip} {shlex.quote(f'hexarray[{extra}] @ {url}')}"
