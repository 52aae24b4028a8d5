"""The `commands` directive: every command and option, from the definitions that also make `--help`."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer.main
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from simengine.cli import app as program


def plain(text: str) -> str:
    """Help is text for a terminal, so only its backticks are markup."""
    return re.sub(r"(`[^`]*`|--[a-z-]+)|([*_<\[\\$|])", _escaped, text)


def _escaped(found: re.Match[str]) -> str:
    return f"`{found[1].strip('`')}`" if found[1] else f"\\{found[2]}"


def row(option: Any) -> str:
    meaning = plain(option.help or "")
    if option.param_type_name == "argument":
        return f"| `{value_name(option)}` | {meaning} |"
    if option.required:
        meaning += " Required."
    elif not option.is_flag and option.default is not None:
        meaning += f" Default: `{option.default}`."
    value = "" if option.is_flag else " " + value_name(option).replace("|", r"\|")
    return f"| `{', '.join(option.opts + option.secondary_opts)}{value}` | {meaning} |"


def value_name(option: Any) -> str:
    return option.metavar or option.name.upper()


def described(name: str, command: Any) -> Iterator[str]:
    arguments = [value_name(each) for each in command.params if each.param_type_name == "argument"]
    yield f"## `{' '.join([name, *arguments])}`\n"
    yield plain(inspect.cleandoc(command.help)) + "\n"
    if command.params:
        yield "| Argument or option | Meaning |\n|---|---|"
        yield from map(row, command.params)
    yield ""
    for word, inner in getattr(command, "commands", {}).items():
        yield from described(f"{name} {word}", inner)


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        self.env.note_reread()
        text = "\n".join(described("simengine", typer.main.get_command(program)))
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
