"""What a notebook's page needs besides MyST-NB: a link to its file, and Plotly's script from the package."""

import os
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from jupyter_client import AsyncKernelManager
from plotly.offline import get_plotlyjs
from sphinx import addnodes
from sphinx.application import Sphinx

from tests.contracts.manual import shortened


def shorten_studies(app: Sphinx, page: str, source: list[str]) -> None:
    if Path(app.env.doc2path(page)).suffix == ".ipynb":
        notebook = nbformat.reads(source[0], as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.source = shortened(cell.source)
        source[0] = nbformat.writes(notebook)


def offer_download(app: Sphinx, tree: nodes.document) -> None:
    file = Path(app.env.doc2path(app.env.docname))
    if file.suffix == ".ipynb":
        link = addnodes.download_reference("", "", nodes.inline(text=file.name), reftarget=file.name)
        advice = nodes.Text(". To run it, install simengine and JupyterLab in the same environment.")
        tree.next_node(nodes.section).insert(1, nodes.paragraph("", "Download ", link, advice))


def add_plotly(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    if "plotly-graph-div" in context.get("body", ""):
        script = Path(app.outdir, "_static", "plotly.min.js")
        script.parent.mkdir(exist_ok=True)
        script.write_text(get_plotlyjs(), "utf-8")
        # Furo loads a page's scripts last, but a figure draws itself where it stands.
        address = context["pathto"](f"_static/{script.name}", resource=True)
        context["body"] = f'<script src="{address}"></script>{context["body"]}'


def setup(app: Sphinx) -> None:
    os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel_startup.py"))
    # The notebooks' studies are small, and the tests that run beside the build need the other cores.
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
    # A kernel warns if its connection is not encrypted, and MyST-NB passes on no setting for that.
    AsyncKernelManager.transport_encryption = "auto"
    if "short" in app.tags:  # The tests build with `--tag short`.
        app.connect("source-read", shorten_studies)
    app.connect("doctree-read", offer_download, priority=100)
    app.connect("html-page-context", add_plotly)
