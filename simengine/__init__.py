"""What a dispatch strategy would really cost, given only what it could have known."""

from importlib import import_module

# Not from `typing`: under `python -m simengine`, the working folder is still first on the path here.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from simengine.audit.study import Audit, audit_results
    from simengine.errors import InputError, RunError, SolveError
    from simengine.forecasts.calibration import Calibration, calibrate
    from simengine.model.statement import Model
    from simengine.planners.bilevel import optimize_bilevel
    from simengine.planners.hedging import hedge
    from simengine.planners.rehearsal import plan_once, rehearse
    from simengine.planners.two_stage import optimize_robust, optimize_stochastic, worst_case
    from simengine.planning import optimize
    from simengine.plant.device import Limits
    from simengine.results.comparison import Comparison
    from simengine.results.results import Results, load_results
    from simengine.scenario.clock import Forecast, Time
    from simengine.scenario.components import Bus, Converter, Load, Market, Renewable, Storage, value_of
    from simengine.scenario.files import FileReference, read_columns
    from simengine.scenario.links import Link
    from simengine.scenario.loading import load_scenario
    from simengine.scenario.scenario import Scenario
    from simengine.scenario.series import ErrorModel, Series
    from simengine.scenario.site import Site
    from simengine.scenario.trees import Branch, Tree
    from simengine.specs import checked, load_strategy
    from simengine.strategy import Plan, Stack, Strategy
    from simengine.study.replay import Replay, replay
    from simengine.study.simulate import plan, simulate, sweep
    from simengine.view import View

__all__ = [
    "Audit",
    "Branch",
    "Bus",
    "Calibration",
    "Comparison",
    "Converter",
    "ErrorModel",
    "FileReference",
    "Forecast",
    "InputError",
    "Limits",
    "Link",
    "Load",
    "Market",
    "Model",
    "Plan",
    "Renewable",
    "Replay",
    "Results",
    "RunError",
    "Scenario",
    "Series",
    "Site",
    "SolveError",
    "Stack",
    "Storage",
    "Strategy",
    "Time",
    "Tree",
    "View",
    "audit_results",
    "calibrate",
    "checked",
    "hedge",
    "load_results",
    "load_scenario",
    "load_strategy",
    "optimize",
    "optimize_bilevel",
    "optimize_robust",
    "optimize_stochastic",
    "plan",
    "plan_once",
    "read_columns",
    "rehearse",
    "replay",
    "simulate",
    "sweep",
    "value_of",
    "worst_case",
]

# Names are imported when they are first used, so that `simengine --help` answers at once.
_HOMES = {
    "audit.study": ("Audit", "audit_results"),
    "errors": ("InputError", "RunError", "SolveError"),
    "forecasts.calibration": ("Calibration", "calibrate"),
    "model.statement": ("Model",),
    "planners.bilevel": ("optimize_bilevel",),
    "planners.hedging": ("hedge",),
    "planners.rehearsal": ("plan_once", "rehearse"),
    "planners.two_stage": ("optimize_robust", "optimize_stochastic", "worst_case"),
    "planning": ("optimize",),
    "plant.device": ("Limits",),
    "results.comparison": ("Comparison",),
    "results.results": ("Results", "load_results"),
    "scenario.clock": ("Forecast", "Time"),
    "scenario.components": ("Bus", "Converter", "Load", "Market", "Renewable", "Storage", "value_of"),
    "scenario.files": ("FileReference", "read_columns"),
    "scenario.links": ("Link",),
    "scenario.loading": ("load_scenario",),
    "scenario.scenario": ("Scenario",),
    "scenario.series": ("ErrorModel", "Series"),
    "scenario.site": ("Site",),
    "scenario.trees": ("Branch", "Tree"),
    "specs": ("checked", "load_strategy"),
    "strategy": ("Plan", "Stack", "Strategy"),
    "study.replay": ("Replay", "replay"),
    "study.simulate": ("plan", "simulate", "sweep"),
    "view": ("View",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"simengine.{module}"), name)
                return globals()[name]
        if name == "__version__":
            return import_module("importlib.metadata").version("simengine")
        raise AttributeError(f"module 'simengine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
