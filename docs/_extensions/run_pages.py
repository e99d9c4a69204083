"""Run the Python blocks of each page, in order, in a process and a folder of their own.

With ``-D keep_pictures=1``, a picture that a page saves replaces its namesake in ``images/``.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

logger = logging.getLogger(__name__)


def run_page(app: Sphinx, page: nodes.document) -> None:
    """Warn, which fails the build, if the page's code raises."""
    blocks = [
        block.astext()
        for block in page.findall(nodes.literal_block)
        if block.get("language") == "python"
    ]
    if not blocks:
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.py").write_text("\n\n".join(blocks), encoding="utf-8")
        environment = os.environ | {"MPLBACKEND": "Agg"}
        if reference := os.environ.get("HEXARRAY_REFERENCE"):
            environment["HEXARRAY_REFERENCE"] = str(Path(reference).resolve())
        command = [sys.executable, "page.py"]
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if run.returncode:
            logger.warning("the page's code fails:\n%s", run.stderr, location=app.env.docname)
        elif app.config.keep_pictures:
            for picture in Path(folder).glob("*.png"):
                if (kept := Path(app.srcdir, "images", picture.name)).exists():
                    shutil.copy(picture, kept)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.add_config_value("keep_pictures", False, "env", bool)
    app.connect("doctree-read", run_page)
    return {"parallel_read_safe": True}
