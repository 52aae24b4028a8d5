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
    """Set-points from the current step on, by name.

    Args:
        setpoints: For each name, one number for all steps or a value for each step, as power.
        info: Whatever the planner has to add. Its numbers are saved with the results.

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
    """Override any of the hooks. Each run gets a fresh copy, so state may be kept on `self`."""

    batched: bool = False
    """Get and return values with a leading run axis; one copy then serves a whole batch of runs."""

    clairvoyant: bool = False
    """Be given the actual values of the whole episode as the forecast. Every table says so."""

    lower_bound: bool = False
    """Claim that nothing can cost less, so that regret is measured from it. Subclasses must claim it anew."""

    does_nothing: bool = False
    """Claim to be the site left alone, which savings are measured from. Subclasses must claim it anew."""

    def check_scenario(self, scenario: Site) -> None:
        """Raise InputError if this strategy does not suit the `scenario`. Called once, before any run."""

    def plan(self, view: View) -> Setpoints | None:
        """Called every 24 h. The next 24 h of nominations are then fixed.

        Args:
            view: What is known when the day is planned.

        Returns:
            Set-points by name, as power: `view.horizon` values from this step on, or one number for all.
            None, or a name that is left out, changes nothing.
        """
        return None

    def revise(self, view: View) -> Setpoints | None:
        """Called at each short-term release. Changed nominations pay the intraday fee.

        Args:
            view: What is known now, with the new forecast.

        Returns:
            Changes to the plan in force, in the form that `plan` returns; or None.
        """
        return None

    def act(self, view: View) -> Setpoints | None:
        """Called in each step, just before the plant executes it.

        Args:
            view: What is known now, with this step's actual values.

        Returns:
            Changes to this step's set-points: one number for each name, as power; or None.
        """
        return None

    def __add__(self, other: Strategy) -> Stack:
        return Stack(self, other) if isinstance(other, Strategy) else NotImplemented


class Stack(Strategy):
    """Strategies joined by `+`. The timeline calls each hook of the `parts` from left to right."""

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
        raise TypeError("only the timeline can play a stack; add your strategy to it with `+`")

    revise = act = plan


def parts_of(strategy: Strategy) -> tuple[Strategy, ...]:
    return strategy.parts if isinstance(strategy, Stack) else (strategy,)
