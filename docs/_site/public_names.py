"""The `public-names` directive: the docstrings of a module's public names, as tests/public.txt pins them.

Autodoc would also show what the tables inherit from pydantic, and the private types in annotations.
"""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from textwrap import indent
from typing import Any

from docutils import nodes
from sphinx.addnodes import desc_signature
from sphinx.application import Sphinx
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

from simengine.tables.table import Table
from tests.contracts.test_public import HANDED_OUT, UNNAMED, members, signature


class PublicNames(SphinxDirective):
    """Without a module, it shows the classes that users are handed but cannot import."""

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        entries = self.module(self.arguments[0]) if self.arguments else self.unnamed()
        return self.parse_text_to_nodes("\n".join(entries))

    def module(self, path: str) -> Iterator[str]:
        module = import_module(path)
        yield f".. py:module:: {path}\n"
        for name in sorted(module.__all__, key=str.lower):
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield self.entry("function", name + signature(thing), inspect.getdoc(thing))
            elif not inspect.isclass(thing):
                yield self.entry("data", name, "A type for the keys of a kind of device.")
            elif path == "simengine.strategies":  # Only their constructors are promised.
                yield self.entry("class", name + signature(thing), inspect.getdoc(thing))
            else:
                has_constructor = inspect.isfunction(thing.__init__) and name not in HANDED_OUT
                yield self.whole_class(thing, signature(thing.__init__) if has_constructor else "")

    def unnamed(self) -> Iterator[str]:
        yield ".. py:currentmodule:: None\n"
        for place, path in UNNAMED.items():
            module, _, name = f"simengine.{path}".rpartition(".")
            yield self.whole_class(getattr(import_module(module), name), "", f"From: `{place}`.\n\n")

    def whole_class(self, cls: type, arguments: str, opening: str = "") -> str:
        kind = "exception" if issubclass(cls, Exception) else "class"
        text = self.entry(kind, cls.__name__ + arguments, opening + inspect.getdoc(cls))
        names = [line.split()[0].partition("(")[0] for line in members(cls)]
        if issubclass(cls, Table) and (keys := [name for name in names if name in cls.model_fields]):
            text += f"\n   :Keys: {', '.join(f'`{key}`' for key in keys)}\n"
        for name in names:
            text += indent(self.member(cls, name), "   ")
        return text

    def member(self, cls: type, name: str) -> str:
        """Nothing for an attribute without a docstring: that of its class describes it."""
        member: Any = inspect.getattr_static(cls, name, None)
        if isinstance(member, property | cached_property):
            return self.entry("property", name, inspect.getdoc(member))
        if inspect.isfunction(member) or isinstance(member, staticmethod | classmethod):
            return self.entry(
                "method", name + signature(getattr(cls, name)), inspect.getdoc(getattr(cls, name))
            )
        own = ModuleAnalyzer.for_module(cls.__module__).find_attr_docs().get((cls.__name__, name))
        return self.entry("attribute", name, "\n".join(own)) if own else ""

    def entry(self, kind: str, head: str, docstring: str | None) -> str:
        # In reStructuredText, the s of `Port`s needs an escaped space before it.
        text = re.sub(r"(`[\w.]+`)(?=\w)", r"\1\\ ", docstring or "")
        body = str(GoogleDocstring(text, self.config, what=kind))
        head = head.replace("<factory>", "{}").replace("=Ellipsis", "=...")
        return f"\n.. py:{kind}:: {head}\n\n{indent(body, '   ')}\n"


def add_anchors(app: Sphinx, doctree: nodes.document) -> None:
    """Let a page link to `python/simengine.md#simengine.View`. MyST knows only the anchors of headings."""
    anchors = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
    for entry in doctree.findall(desc_signature):
        anchors |= {name: (entry.line, name, name) for name in entry["ids"]}


def setup(app: Sphinx) -> None:
    app.add_directive("public-names", PublicNames)
    app.connect("doctree-read", add_anchors)
