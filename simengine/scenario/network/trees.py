"""The trees that links make of the buses."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from simengine.errors import InputError
from simengine.scenario.bus import Bus
from simengine.scenario.market import Market
from simengine.scenario.network.link import Link


@dataclass(frozen=True)
class Branch:
    """A link as seen from its tree's root.

    Attributes:
        link: The link's name.
        near: The bus at the end towards the root.
        far: The bus at the other end.
        sign: +1 if the link's `from` is the near bus, and else -1.
    """

    link: str
    near: str
    far: str
    sign: int


@dataclass(frozen=True, eq=False)
class Tree:
    """Buses that are joined by links.

    Attributes:
        root: The market's bus, or else the first bus.
        market: The name of its market, or None.
        branches: Its links, from the root out.
    """

    root: str
    market: str | None
    branches: tuple[Branch, ...]

    @cached_property
    def buses(self) -> tuple[str, ...]:
        """The names of its buses, from the root out."""
        return (self.root, *(branch.far for branch in self.branches))

    @cached_property
    def _reached(self) -> Mapping[str, Branch]:
        return {branch.far: branch for branch in self.branches}

    def way_to(self, bus: str) -> list[Branch]:
        """The branches from the root to a `bus`."""
        return _way_in(bus, self._reached)[::-1]


def find_trees(
    buses: Mapping[str, Bus], links: Mapping[str, Link], markets: Mapping[str, Market]
) -> dict[str, Tree]:
    """Each bus's tree. A bus without links is a tree by itself."""
    leaving: dict[str, list[Branch]] = {bus: [] for bus in buses}
    for name, link in links.items():
        _check_ends(name, link, buses)
        leaving[link.from_].append(Branch(name, link.from_, link.to, +1))
        leaving[link.to].append(Branch(name, link.to, link.from_, -1))
    market_on = {market.bus: name for name, market in markets.items()}
    trees: dict[str, Tree] = {}
    for root in (*market_on, *buses):
        if root not in trees:
            reached = _walk(root, leaving)
            for bus in reached:
                if bus in market_on:
                    cause = (
                        f"its bus {bus!r} is joined to {root!r}, which has the market {market_on[root]!r}, "
                        f"by {_listed(_way_in(bus, reached))}; linked buses take one market, "
                        "so remove a market or a link"
                    )
                    raise InputError(cause, "market", market_on[bus])
            tree = Tree(root, market_on.get(root), tuple(reached.values()))
            trees |= dict.fromkeys(tree.buses, tree)
    return {bus: trees[bus] for bus in buses}


def _check_ends(name: str, link: Link, buses: Mapping[str, Bus]) -> None:
    if link.from_ == link.to:
        cause = f"joins {link.to!r} to itself, which is a loop; name another bus in `from` or `to`"
        raise InputError(cause, "link", name)
    first, second = buses[link.from_].carrier, buses[link.to].carrier
    if first != second:
        cause = f"{link.from_!r} carries {first!r} and {link.to!r} carries {second!r}"
        raise InputError(f"{cause}; a link joins buses of one carrier, so use a converter", "link", name)


def _walk(root: str, leaving: Mapping[str, list[Branch]]) -> dict[str, Branch]:
    """The branch by which each further bus is reached, breadth first."""
    reached: dict[str, Branch] = {}
    queue = list(leaving[root])
    for branch in queue:
        if branch.far in reached:
            one, other = _way_in(branch.near, reached), _way_in(branch.far, reached)
            shared = set(one) & set(other)
            loop = [step for step in (*reversed(one), branch, *other) if step not in shared]
            through = ", ".join(map(repr, dict.fromkeys(bus for b in loop for bus in (b.near, b.far))))
            cause = f"{_listed(loop)} form a loop through {through}; links must form a tree, so remove one"
            raise InputError(cause, "link", branch.link)
        reached[branch.far] = branch
        queue += [onward for onward in leaving[branch.far] if onward.link != branch.link]
    return reached


def _way_in(bus: str, reached: Mapping[str, Branch]) -> list[Branch]:
    """The branches from a bus to the root."""
    way = []
    while bus in reached:
        way.append(reached[bus])
        bus = reached[bus].near
    return way


def _listed(branches: list[Branch]) -> str:
    names = ", ".join(repr(branch.link) for branch in branches)
    return f"the links {names}" if len(branches) > 1 else f"the link {names}"
