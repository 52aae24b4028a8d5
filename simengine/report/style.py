"""What all charts share: their frame, their colours, and the escaping of users' text."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import cycle
from typing import Any

import numpy as np

from simengine.scenario.site import Site

Json = dict[str, Any]

INK, MUTED, GRID, ALARM = "#1f2933", "#5f6b7a", "#e8ebef", "#cc3311"
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
# From the schemes for colour-blind readers by Okabe and Ito, and by Paul Tol.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#332288", "#56b4e9", "#d55e00"),
    *("#999933", "#882255", "#44aa99", "#ddcc77", "#117733", "#aa4499"),
)
_BY_ROLE = {
    "bus": ("#3e4c59",),
    "fixed": ("#a7b0ba", "#6f7b88", "#cfd5db"),
    "curtailable": ("#009e73", "#eecc44", "#117733", "#bbcc33"),
    "coupled": ("#e69f00", "#882255", "#ee8866", "#999933", "#aa4499", "#663333", "#ddcc77"),
    "buffer": ("#332288", "#cc79a7", "#44aa99"),
    "flexible": ("#bb5566", "#77aadd", "#ffaabb", "#775599"),
    "market": ("#0072b2", "#56b4e9", "#225555"),
    "link": ("#d55e00", "#6699cc", "#997700", "#994455"),
}
# Plotly reads a subset of HTML in all text, and in notebooks TeX between dollar signs.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;"})


@dataclass(frozen=True)
class Chart:
    """A Plotly figure as plain data, which is far quicker to build. The title and note are plain text."""

    key: str
    title: str
    data: list[Json]
    layout: Json
    note: str = ""


def without_home(words: str) -> str:
    """With ~ for the home folder, as labels, specs and errors may hold paths, and pages are passed on."""
    home = re.split(r"[\\/]+", os.path.expanduser("~").rstrip("\\/"))  # noqa: PTH111 (Path.home may raise)
    if len(home) < 2:
        return words
    # Quoting doubles the backslashes of Windows.
    return re.sub(r"(?<![\w.~-])" + r"(?:/|\\+)".join(map(re.escape, home)) + r"(?=[\\/])", "~", words)


def text(words: str, most: int = 40) -> str:
    """Words that Plotly shows as they are. The middle of long ones is cut, as names often differ late."""
    words = without_home(words)
    if len(words) > most:
        words = f"{words[: most // 2]}…{words[-(most // 2 - 1) :]}"
    return words.translate(_ENTITIES)


def sentences(applies: Mapping[str, object]) -> str:
    """Those that apply, as one paragraph."""
    return " ".join(sentence for sentence, condition in applies.items() if sentence and condition)


def date_text(moment: date) -> str:
    return f"{moment.day} {moment:%B %Y}"


def unit_of(declared: str, site: Site) -> str:
    """The unit of a column whose device declares it so."""
    known = {"power": site.power_unit, "energy": f"{site.power_unit}h", "money": site.currency}
    return (known | {"mass": site.mass_unit, "1": "number"}).get(declared, declared)


def colours(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, cycle(PALETTE)))


def device_colours(site: Site) -> dict[str, str]:
    names: dict[str, list[str]] = {
        "bus": list(site.bus),
        "market": list(site.market),
        "link": list(site.link),
    }
    for name, declared in site.declared.items():
        names.setdefault(declared.role, []).append(name)
    return {name: colour for role, own in names.items() for name, colour in zip(own, cycle(_BY_ROLE[role]))}


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def numbers(values: Any, digits: int = 7) -> list[float | None]:
    """So many digits of the largest, which drops the solver's noise. JSON has no NaN, so gaps are None."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    largest = max(np.abs(values[known]).max(initial=0), 0.1)
    rounded = values.round(max(digits - 1 - int(np.log10(largest)), 0)) + 0.0
    return list(np.where(known, rounded.astype(object), np.array(None)))


def axis(title: str = "", **more: Any) -> Json:
    return {
        "title": {"text": text(title, 70), "standoff": 8, "font": {"size": 12, "color": MUTED}},
        "gridcolor": GRID,
        "zerolinecolor": "#9aa5b1",
        "automargin": True,
        "hoverformat": ",.5~r",
        "exponentformat": "SI",
    } | more


def frame(height: int, **more: Any) -> Json:
    return {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
    } | more
