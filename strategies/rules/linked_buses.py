"""Moving links so that buses without a market help each other."""

from collections.abc import Callable, Iterator

import numpy as np

from simengine import Branch, Tree

from .dispatch import NOISE, Array, Dispatch


def share(dispatch: Dispatch, tree: Tree, balance: Callable[[str], None]) -> None:
    """Offer each bus's imbalance to the others, which `balance` it. What none can take goes back."""

    def is_off(bus: str) -> bool:
        return bool((abs(dispatch.need[bus]) > NOISE).any())

    def hand_over(link: str, bus: str, other: str) -> None:
        if is_off(bus):
            dispatch.send(link, dispatch.limits[link].clip(_settling(dispatch, link, bus)))
            balance(other)

    def hand_back(link: str, bus: str, before: Array) -> None:
        if is_off(bus):
            span = np.minimum(before, dispatch.flow[link]), np.maximum(before, dispatch.flow[link])
            dispatch.send(link, np.clip(_settling(dispatch, link, bus), *span))

    if not any(map(is_off, tree.buses)):
        return
    planned = {branch.link: dispatch.flow[branch.link] for branch in tree.branches}
    for branch in reversed(tree.branches):
        hand_over(branch.link, branch.far, branch.near)
    gathered = {branch.link: dispatch.flow[branch.link] for branch in tree.branches}
    for branch, outwards in _tour(tree):
        if outwards:
            hand_over(branch.link, branch.near, branch.far)
        else:
            hand_back(branch.link, branch.far, gathered[branch.link])
    for branch in tree.branches:
        hand_back(branch.link, branch.near, planned[branch.link])


def _settling(dispatch: Dispatch, name: str, bus: str) -> Array:
    """The flow on a link that would balance one of its buses."""
    link, flow = dispatch.site.link[name], dispatch.flow[name]
    sign = 1 if bus == link.to else -1
    wanted = dispatch.gained(name, sign * flow) + dispatch.need[bus]
    return np.where(abs(dispatch.need[bus]) > NOISE, sign * dispatch.sending(name, wanted), flow)


def _tour(tree: Tree) -> Iterator[tuple[Branch, bool]]:
    """A walk from the root along every branch, outwards and later back."""
    onward: dict[str, list[tuple[Branch, bool]]] = {bus: [] for bus in tree.buses}
    for branch in reversed(tree.branches):
        onward[branch.near].append((branch, True))
    ahead = onward[tree.root]
    while ahead:
        branch, outwards = ahead.pop()
        yield branch, outwards
        if outwards:
            ahead += [(branch, False), *onward[branch.far]]
