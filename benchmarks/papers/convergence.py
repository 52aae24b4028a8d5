"""A robust plan's bounds at each iteration, as a small SVG."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

DOCS = Path(__file__).parents[2] / "docs"
LEFT, RIGHT, TOP, BOTTOM = 64, 540, 44, 236
LINES = {"upper_bounds": ("Upper bound", "#d55e00"), "lower_bounds": ("Lower bound", "#0072b2")}


def draw(info: Mapping[str, Any], title: str, file: str) -> None:
    bounds = {key: np.ravel(info[key]) for key in LINES}
    known = np.concatenate([values[np.isfinite(values)] for values in bounds.values()])
    costs, count = round_ticks(known.min(), known.max()), len(bounds["lower_bounds"])

    def x(iteration: int) -> float:
        return round(LEFT + (RIGHT - LEFT) * (iteration - 0.5) / count, 1)

    def y(cost: float) -> float:
        return round(float(np.interp(cost, [costs[0], costs[-1]], [BOTTOM, TOP])), 1)

    parts = [svg_text(8, 20, title, "start"), svg_text((LEFT + RIGHT) / 2, BOTTOM + 36, "Iteration")]
    for cost in costs:
        parts.append(f'<path d="M{LEFT} {y(cost)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(svg_text(LEFT - 8, y(cost) + 4, f"{cost:,.0f}", "end"))
    parts += [svg_text(x(n), BOTTOM + 18, str(n)) for n in range(1, count + 1, math.ceil(count / 16))]
    for place, (key, (name, colour)) in enumerate(LINES.items()):
        points = [(x(n), y(cost)) for n, cost in enumerate(bounds[key], 1) if np.isfinite(cost)]
        path = " ".join(f"{across},{down}" for across, down in points)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{across}" cy="{down}" r="3" fill="{colour}"/>' for across, down in points]
        parts.append(svg_text(RIGHT - 95 * (1 - place), 20, name, "end", colour))
    opening = '<svg xmlns="http://www.w3.org/2000/svg" width="560" height="280" font-family="sans-serif" '
    opening += 'font-size="12">\n<rect width="560" height="280" fill="white"/>'
    (DOCS / file).write_text("\n".join([opening, *parts, "</svg>\n"]), "utf-8")


def round_ticks(low: float, high: float) -> list[float]:
    """A few round values that enclose the range."""
    rough = max((high - low) / 5, 1)
    step = next(size for first in (1, 2, 5, 10) if (size := first * 10 ** int(math.log10(rough))) >= rough)
    return [step * n for n in range(math.floor(low / step), math.floor(high / step) + 2)]


def svg_text(x: float, y: float, text: str, anchor: str = "middle", colour: str = "#222") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{text}</text>'
