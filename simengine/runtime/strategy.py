"""The plug-in contract."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from simengine.runtime.view import View
    from simengine.scenario.site import Site

Setpoints: TypeAlias = Mapping[str, Any]

HOOKS = ("plan", "revise", "act")


class Plan(Mapping[str, Any]):
    """A mapping of set-points by name, from the current step on. `plan` and `revise` may return one.

    Args:
        setpoints: For each name, one number for all steps or a value for each step, as power.
        info: More information from the planner. Its numbers are saved with the results.

    Attributes:
        prices: Each bus's marginal price of energy in each step, if the planner found them; else None.
    """

    prices: Mapping[str, Any] | None = None

    def __init__(self, setpoints: Setpoints, info: Mapping[str, Any] | None = None) -> None:
        self._setpoints = dict(setpoints)
        self.info = dict(info or {})

    def __getitem__(self, name: str) -> Any:
        return self._setpoints[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._setpoints)

    def __len__(self) -> int:
        return len(self._setpoints)

    def __repr__(self) -> str:
        return f"Plan({self._setpoints!r}, info={self.info!r})"


class Strategy:
    """The base class of all strategies. Override any of the hooks `plan`, `revise` and `act`.

    Each run gets a fresh copy of the strategy, so you may keep state on `self`. `a + b` gives a `Stack`.

    A run fails if a hook raises an exception, or returns NaN, a wrong length or an unknown name. The other
    runs go on. The cost of the failed run is NaN, and `Results.failures()` has the cause.
    """

    batched: bool = False
    """If True, one copy serves a batch of runs. All values, in and out, then have a leading run axis."""

    clairvoyant: bool = False
    """If True, its forecast is the actual values of the whole episode. Tables mark such a strategy."""

    lower_bound: bool = False
    """If True, regret is measured from it, as no strategy can cost less. Subclasses do not inherit this."""

    does_nothing: bool = False
    """If True, the possible saving is measured from it, as from `idle`. Subclasses do not inherit this."""

    def check_scenario(self, scenario: Site) -> None:
        """Raise InputError if this strategy does not suit the `scenario`. Called once, before any run."""

    def plan(self, view: View) -> Setpoints | None:
        """Make the day-ahead plan. It is called every 24 h, and fixes the nominations for the next 24 h.

        Args:
            view: What is known when the day is planned.

        Returns:
            Set-points by name, as power. Each is one number for all steps, or `view.horizon` values from
            this step on. The values may also reach just to the end of the day, or to the end of the episode.
            None, or a name that is left out, changes nothing. Return a `Plan` to have its `info` saved.
        """
        return None

    def revise(self, view: View) -> Setpoints | None:
        """Change the plan. It is called at each short-term release of a forecast, and on request.

        Args:
            view: What is known now, with the new forecast.

        Returns:
            Changes to the current plan, in the form that `plan` returns; or None. Changed nominations pay
            the intraday fee.
        """
        return None

    def act(self, view: View) -> Setpoints | None:
        """Correct the set-points of one step. It is called in each step, just before the plant executes it.

        Args:
            view: What is known now, with this step's actual values.

        Returns:
            Changes to this step's set-points: one number for each name, as power; or None. It is too late
            to change a nomination, so one that is returned is ignored, and logged as clipped.
        """
        return None

    def __add__(self, other: Strategy) -> Stack:
        return Stack(self, other) if isinstance(other, Strategy) else NotImplemented


class Stack(Strategy):
    """Strategies that are joined by `+`. Each hook of the `parts` is called from left to right.

    A later part sees the set-points of the earlier parts, and may override them.
    """

    def __init__(self, *parts: Strategy) -> None:
        self.parts: tuple[Strategy, ...] = tuple(inner for part in parts for inner in parts_of(part))
        self.clairvoyant = any(part.clairvoyant for part in self.parts)

    def __init_subclass__(cls) -> None:
        # The timeline calls the parts alone, so such a hook would be skipped without a word.
        for hook in HOOKS:
            if getattr(cls, hook) is not getattr(Stack, hook):
                raise TypeError(
                    f"{cls.__name__} is a stack and cannot have its own `{hook}`; add it with `+`"
                )

    def plan(self, view: View) -> Setpoints | None:
        """Raise TypeError, whatever the `view`. Only the timeline calls the hooks of a stack's parts."""
        raise TypeError("the hooks of a stack cannot be called directly; add your strategy to it with `+`")

    revise = act = plan


def parts_of(strategy: Strategy) -> tuple[Strategy, ...]:
    return strategy.parts if isinstance(strategy, Stack) else (strategy,)
