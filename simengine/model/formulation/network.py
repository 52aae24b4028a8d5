"""Limits on voltage and pressure. A bus's squared level is the root's, less the drops on the way to it.

A line's drop is linear. A pipe's is flow × |flow|, in pieces: a flow that moves a bus towards a limit counts
by chords, which overstate it and are convex. One that moves it away counts by tangents, which understate it,
and whose pieces must be told to fill in order. Those are stated only where they can matter.

With n pieces, the error is at most 1 / (4 n²) of the pipe's drop at its reach. By default that is 2.4e-7
for the 1,024 chords, and 0.1 % for the 16 tangents.
"""

import math
from itertools import pairwise

import numpy as np

from simengine.model.formulation.formulation import Formulation, PerStep, Term
from simengine.scenario.network.guards import OUTWARD, Guard, guards
from simengine.scenario.network.levels import Network
from simengine.scenario.network.link import most_ever_sent
from simengine.scenario.network.trees import Branch

# Coarse pieces past a pipe's reach, as multiples of it. They mostly measure a breach.
BEYOND = (1.2, 1.5, 2.0, 4.0)
# Chords for each of a pipe's `segments`, at most. What they overstate is shed at the price of lost load, so
# they must be short. With over 100, the first would be so flat that a breach cost less than shedding.
CHORDS = 64


def add_network(model: Formulation, network: Network) -> None:
    for guard in guards(model.site, network):
        _add_limit(model, network, guard)


def _add_limit(model: Formulation, network: Network, guard: Guard) -> None:
    way, stiffness = guard.way, network.stiffness[guard.bus]
    if network.exponent == 1:
        terms = [(b, sign, _sent(model, b, sign * way)) for b in guard.path for sign in (+1, -1)]
    else:
        terms = [(b, +1, _chords(model, network, b, way)) for b in guard.pressing]
        terms += [(b, -1, _tangents(model, network, b, -way)) for b in guard.relieving]
    side = "under" if way == OUTWARD else "over"
    breach = model.decide(f"{guard.bus}.{side}_{network.quantity}", role="last resort")
    for t in model.steps:
        shift = sum(sign * network.resistance[b.link] / stiffness * flow[t] for b, sign, flow in terms)
        model.require(
            shift - breach[t] <= guard.margin / stiffness, f"{guard.bus}.{side}_{network.quantity}_limit"
        )
        model.pay(model.site.violation_price * model.hours * breach[t])


def _sent(model: Formulation, branch: Branch, way: int) -> PerStep:
    return model[f"{branch.link}.{'forth' if way == branch.sign else 'back'}"]


def _chords(model: Formulation, network: Network, branch: Branch, way: int) -> PerStep:
    """An estimate from above of the square of what a pipe sends one way.

    Up to the reach there is one chord, which is halved again and again. Halving chords of width w lowers the
    estimate by w / 2 × the distance to their nearer end. So n decisions give 2ⁿ chords.
    """
    name = f"{branch.link}.chords_{'out' if way == OUTWARD else 'in'}"
    if name in model.decisions:
        return model[name]
    link, reach = model.site.link[branch.link], network.reach[branch.link]
    knots = [0.0, reach, *_beyond(reach, most_ever_sent(link))]
    widths = [end - start for start, end in pairwise(knots)]
    slopes = [start + end for start, end in pairwise(knots)]
    if most_ever_sent(link) > knots[-1]:
        widths[-1] = math.inf
    pieces = [model.decide(f"{name}_{index}", high=width) for index, width in enumerate(widths)]
    halves = [reach / 2**count for count in range(1, int(math.log2(CHORDS * link.segments)) + 1)]
    distances = [model.decide(f"{name}_distance_{index}", high=half) for index, half in enumerate(halves)]
    square, sent = model.decide(name), _sent(model, branch, way)
    for t in model.steps:
        model.require(sum(piece[t] for piece in pieces) >= sent[t], f"{name}_pieces")
        coarse = sum(slope * piece[t] for slope, piece in zip(slopes, pieces, strict=True))
        saved: list[Term] = []
        along = pieces[0][t]
        for half, distance in zip(halves, distances, strict=True):
            # Bounds are enough: where the limit binds, the solver wants each distance as long as it may be.
            model.require(distance[t] <= along, f"{name}_from_start")
            model.require(distance[t] <= 2 * half - along, f"{name}_from_end")
            saved.append(half * distance[t])
            along = distance[t]
        model.require(square[t] == coarse - sum(saved), f"{name}_square")
    return square


def _tangents(model: Formulation, network: Network, branch: Branch, way: int) -> PerStep:
    """An estimate from below of the same, by pieces that touch the square at evenly spaced knots."""
    name = f"{branch.link}.tangents_{'out' if way == OUTWARD else 'in'}"
    if name in model.decisions:
        return model[name]
    link, reach = model.site.link[branch.link], network.reach[branch.link]
    knots = [*np.linspace(0, reach, link.segments + 1).tolist(), *_beyond(reach, most_ever_sent(link))]
    corners = [0.0, *((start + end) / 2 for start, end in pairwise(knots)), knots[-1]]
    widths = [end - start for start, end in pairwise(corners)]
    pieces = [model.decide(f"{name}_{index}", high=width) for index, width in enumerate(widths)]
    square = model.decide(name)
    for t in model.steps:
        own: list[Term] = [piece[t] for piece in pieces]
        model.require(
            square[t] == sum(2 * knot * piece for knot, piece in zip(knots, own, strict=True)),
            f"{name}_square",
        )
        model.require(sum(own) <= _sent(model, branch, way)[t], f"{name}_pieces")
        model.never_together(_sent(model, branch, -way)[t], own[0])
        for width, (piece, following) in zip(widths, pairwise(own), strict=False):
            model.never_together(width - piece, following)
    return square


def _beyond(reach: float, most: float) -> list[float]:
    """The knots past a pipe's reach."""
    further = [reach * factor for factor in BEYOND if reach * factor < most]
    # A capacity far beyond those would make a piece as wide and as steep as it is large.
    return [*further, most] if reach < most <= reach * BEYOND[-1] else further
