"""A day's flows, as a small SVG."""

import math
from collections.abc import Mapping

import numpy as np

from benchmarks.papers.convergence import BOTTOM, DOCS, LEFT, RIGHT, TOP, round_ticks, svg_text
from benchmarks.papers.markdown import whole

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def draw(flows: Mapping[str, np.ndarray], title: str, file: str) -> None:
    every = np.concatenate(list(flows.values()))
    ticks = round_ticks(math.floor(every.min()), math.ceil(every.max()))

    def x(share: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * share, 1)

    def y(flow: float) -> float:
        return round(float(np.interp(flow, [ticks[0], ticks[-1]], [BOTTOM, TOP])), 1)

    parts = [svg_text(8, 20, title, "start"), svg_text(x(0.5), BOTTOM + 36, "Hour")]
    for tick in ticks:
        parts.append(f'<path d="M{LEFT} {y(tick)}H{RIGHT}" stroke="{"#ddd" if tick else "#888"}"/>')
        parts.append(svg_text(LEFT - 8, y(tick) + 4, whole(tick), "end"))
    parts += [svg_text(x(hour / 24), BOTTOM + 18, str(hour)) for hour in range(0, 25, 3)]
    for place, ((name, values), colour) in enumerate(zip(flows.items(), COLOURS, strict=True)):
        steps = "".join(f"V{y(flow)}H{x(n / len(values))}" for n, flow in enumerate(values, 1))
        style = f'fill="none" stroke="{colour}" stroke-width="1.5"'
        parts.append(f'<path d="M{LEFT} {y(values[0])}{steps}" {style}/>')
        parts.append(svg_text(RIGHT - 55 * (len(flows) - 1 - place), 20, name, "end", colour))
    opening = '<svg xmlns="http://www.w3.org/2000/svg" width="560" height="280" font-family="sans-serif" '
    opening += 'font-size="12">\n<rect width="560" height="280" fill="white"/>'
    (DOCS / file).write_text("\n".join([opening, *parts, "</svg>\n"]), "utf-8")
