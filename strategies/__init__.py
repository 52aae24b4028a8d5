"""The built-in strategies. Like any plug-in, they import only the public names of simengine.

Their constructors are promised, and no other member.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .bilevel import Bilevel
    from .oedp.oedp import Oedp
    from .optimal import Deterministic, Mpc, Perfect, Redispatch, Replan
    from .recommended.recommended import Recommended
    from .rules.baselines import Idle, SelfConsumption
    from .rules.follow import Follow
    from .rules.imbalance import Hold, Ras
    from .schedule import Schedule
    from .uncertainty.robust import Robust, TwoStageRobust
    from .uncertainty.stochastic import Stochastic

# Each is imported when it is first used, so that a study loads only what it plays.
_HOMES = {
    "bilevel": ("Bilevel",),
    "oedp.oedp": ("Oedp",),
    "optimal": ("Deterministic", "Mpc", "Perfect", "Redispatch", "Replan"),
    "recommended.recommended": ("Recommended",),
    "rules.baselines": ("Idle", "SelfConsumption"),
    "rules.follow": ("Follow",),
    "rules.imbalance": ("Hold", "Ras"),
    "schedule": ("Schedule",),
    "uncertainty.robust": ("Robust", "TwoStageRobust"),
    "uncertainty.stochastic": ("Stochastic",),
}
__all__ = [
    "Bilevel",
    "Deterministic",
    "Follow",
    "Hold",
    "Idle",
    "Mpc",
    "Oedp",
    "Perfect",
    "Ras",
    "Recommended",
    "Redispatch",
    "Replan",
    "Robust",
    "Schedule",
    "SelfConsumption",
    "Stochastic",
    "TwoStageRobust",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
