"""The sidebar and the search terms, taken from plain Markdown that also reads well on a Git host."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

GLOSSARY = "glossary"


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Each section of the landing page is a part of the sidebar, with the links that begin its list items."""
    if page != app.config.root_doc:
        return
    for section in source[0].split("\n## ")[1:]:
        if pages := re.findall(r"(?m)^- \[[^\]]+\]\(([^)#]+)\.(?:md|ipynb)\)", section):
            lines = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def index_terms(app: Sphinx, tree: nodes.document) -> None:
    """Let the search lead straight to each bold term of the glossary."""
    if app.env.docname != GLOSSARY:
        return
    for term in list(tree.findall(nodes.strong)):
        anchor = nodes.make_id(f"term-{term.astext()}")
        term["ids"].append(anchor)
        tree += addnodes.index(entries=[("single", term.astext(), anchor, "main", None)])


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("doctree-read", index_terms, priority=100)
