"""The report's charts as files for a paper: which charts, under which names, and in what size."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from os import PathLike
from pathlib import Path

from simengine.errors import InputError, unknown
from simengine.report import catalogue, fans, images, saving
from simengine.report.diagram import diagram
from simengine.report.reading import Study
from simengine.report.style import Chart, Json, without_home
from simengine.report.viewers import featured
from simengine.tables.table import brief

# In millimetres: from a narrow column to a poster.
NARROWEST, WIDEST = 60, 1000
# Journals ask for it. Plotly's 12 pixels are 9 points.
FONT = "Arial, Helvetica, 'Liberation Sans', sans-serif"
LEGEND = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"size": 11}}
# Of one part of a file's name.
MOST_BYTES = 80


@dataclass(frozen=True)
class Selection:
    """Charts whose key matches one of `keys`, or all: those of the study, and those of each label."""

    labels: Sequence[str]
    day: str | int
    keys: Sequence[str]

    def charts(self, study: Study) -> dict[str, Chart]:
        """By the stem of their file's name."""
        found = dict(self._all(study))
        known = list(dict.fromkeys(chart.key for chart in found.values()))
        for key in self.keys:
            if not any(_matches(each, key) for each in known):
                raise InputError(unknown("chart", key, known))
        return {
            stem: chart
            for stem, chart in found.items()
            if any(_matches(chart.key, key) for key in self.keys or ["*"])
        }

    def _all(self, study: Study) -> Iterator[tuple[str, Chart]]:
        results, names = study.results, safe_names(study.results.labels)
        catalogue.check_day(study, self.day)
        yield from _named(catalogue.of_study(study, distributions=results.runs > 1), "")
        for label in map(study.reader.check_label, self.labels or [featured(study, results.labels)]):
            own = [*catalogue.of_strategy(study, label), diagram(study, label)]
            if results.kept > 1:
                own += fans.of_site(study.of(label), label)
            yield from _named(own, f"_{names[label]}")
            if results.kept:
                day = self.day if isinstance(self.day, str) else f"run-{self.day}"
                yield from _named(catalogue.of_day(study, label, self.day), f"_{names[label]}_{day}")


def _matches(key: str, pattern: str) -> bool:
    return key == pattern or fnmatchcase(key, pattern)


def _named(charts: Iterable[Chart], ending: str) -> Iterator[tuple[str, Chart]]:
    drawn = [chart for chart in charts if chart.data]
    names = safe_names(chart.key for chart in drawn)
    return ((names[chart.key] + ending, chart) for chart in drawn)


def safe_names(texts: Iterable[str]) -> dict[str, str]:
    """Letters, digits and hyphens, which suit all systems and LaTeX. They differ in more than their case."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for words in texts:
        plain = "-".join(re.findall(r"[^\W_]+", without_home(words)))
        name = stem = plain.encode()[:MOST_BYTES].decode(errors="ignore") or "unnamed"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        names[words] = name
        taken.add(name.casefold())
    return names


def write(
    study: Study, selection: Selection, out: str | PathLike[str] | None, kind: str, width: float, force: bool
) -> list[Path]:
    """Nothing is written unless all of the files may be."""
    if not isinstance(kind, str) or kind not in images.FORMATS:
        raise InputError(unknown("format", str(kind), images.FORMATS))
    if not isinstance(width, Real) or not NARROWEST <= width <= WIDEST:
        raise InputError(f"must be from {NARROWEST} to {WIDEST} millimetres, not {brief(width)}", "width")
    images.check_installed()
    source = study.results.path
    if out is None and source:
        out = source.with_name(f"{source.stem}-figures")
    if out is None:
        raise InputError("these results have no file to put the figures beside; name a folder", "out")
    saving.check_folder(Path(out))
    charts, inputs = selection.charts(study), study.reader.inputs()
    paths = [saving.place(source, Path(out, f"{stem}.{kind}"), force, inputs, own=None) for stem in charts]
    drawn = images.draw([_figure(chart, width) for chart in charts.values()], kind)
    for path, content in zip(paths, drawn, strict=True):
        saving.save(path, content)
    return paths


def _figure(chart: Chart, width: float) -> Json:
    """It has no title, as a paper gives it a caption."""
    layout = chart.layout | {
        "width": round(width / 25.4 * images.PIXELS_PER_INCH),
        "height": round(0.8 * chart.layout["height"]),
        "font": chart.layout["font"] | {"family": FONT},
        "legend": chart.layout.get("legend", {}) | LEGEND,
    }
    return {"data": chart.data, "layout": layout}
