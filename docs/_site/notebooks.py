"""What a notebook's page needs besides MyST-NB: a link to its file, and Plotly's script from the package."""

import os
from pathlib import Path
from typing import Any

from docutils import nodes
from plotly.offline import get_plotlyjs
from sphinx import addnodes
from sphinx.application import Sphinx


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
    app.connect("doctree-read", offer_download, priority=100)
    app.connect("html-page-context", add_plotly)
