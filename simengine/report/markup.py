"""Pieces of the page. Each takes plain text, and escapes it."""

import base64
import gzip
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any

from simengine.report.style import Chart, without_home

# The browser itself then refuses to fetch anything.
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def tag(name: str, words: str, kind: str = "", most: int = 2000) -> str:
    words = without_home(words)
    words = words if len(words) <= most else f"{words[:most]}… (cut short)"
    attributes = f' class="{kind}"' if kind else ""
    return f"<{name}{attributes}>{escape(words)}</{name}>" if words else ""


def note(words: str) -> str:
    return tag("p", words, "note")


def table(columns: Mapping[str, Sequence[str]], colours: Sequence[str] = (), kind: str = "") -> str:
    """A header's second line is its unit. The first column names the rows."""
    head = "".join(
        f'<th scope="col">{escape(name)}{tag("small", unit)}</th>'
        for name, _, unit in (header.partition("\n") for header in columns)
    )
    body = ""
    for index, (name, *cells) in enumerate(zip(*columns.values(), strict=True)):
        swatch = f'<i style="background:{colours[index]}"></i>' if colours else ""
        body += f'<tr><th scope="row">{swatch}{tag("span", name)}</th>'
        body += "".join(tag("td", cell or " ") for cell in cells) + "</tr>"
    return f'<div class="scroll {kind}"><table><thead><tr>{head}<tbody>{body}</table></div>'


def select(name: str, options: Iterable[str], chosen: int = 0) -> str:
    choices = "".join(
        f'<option value="{index}"{" selected" if index == chosen else ""}>'
        f"{escape(without_home(words)[:200])}</option>"
        for index, words in enumerate(options)
    )
    return f'<label>{name.capitalize()} <select name="{name}">{choices}</select></label>'


def packed(value: Any) -> str:
    """Compressed JSON, in letters that cannot end a tag. The page unpacks only what it shows."""
    plain = json.dumps(value, separators=(",", ":"), allow_nan=False, default=vars)
    return _compressed(without_home(plain))


def _compressed(words: str) -> str:
    return base64.b64encode(gzip.compress(words.encode(), 6, mtime=0)).decode()


@cache
def _plotly() -> str:
    """Compressed, it takes 2 MB in place of 5."""
    from plotly.offline import get_plotlyjs

    return _compressed(get_plotlyjs())


def view(topics: Mapping[str, Sequence[Chart]], caption: str = "", table: str = "") -> str:
    """The `table` is already HTML."""
    shown = [item for item in topics.items() if item[1]]
    return packed({"caption": caption, "topics": shown, "table": table})


def viewer(views: Mapping[str, str], controls: str = "", kind: str = "") -> str:
    """Shows the view whose key is the values of the controls, joined by commas."""
    stored = "".join(
        f'<script type="text/plain" data-key="{key}">{content}</script>' for key, content in views.items()
    )
    controls = controls and f'<div class="controls">{controls}</div>'
    return f'<div class="viewer {kind}">{controls}<div class="view"></div>{stored}</div>'


def charts(*shown: Chart, kind: str = "") -> str:
    return viewer({"": view({"": shown})}, kind=kind) if shown else ""


def document(title: str, stamp: str, header: Sequence[str], sections: Sequence[tuple[str, str, str]]) -> str:
    """The whole page, from pieces that are already HTML. A section has a key, a heading and a body."""
    assets, top = files("simengine.report"), "\n".join(header)
    links = "".join(f'<a href="#{key}">{heading}</a>' for key, heading, _ in sections)
    main = "\n".join(f'<section id="{key}"><h2>{name}</h2>{body}</section>' for key, name, body in sections)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">{stamp}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
{tag("title", title)}
<style>{(assets / "page.css").read_text("utf-8")}</style>
</head>
<body>
<header>
{top}
<nav>{links}</nav>
<noscript>The charts need JavaScript.</noscript>
</header>
<main>{main}</main>
<script type="text/plain" id="plotly">{_plotly()}</script>
<script>{(assets / "page.js").read_text("utf-8")}</script>
</body>
</html>
"""
