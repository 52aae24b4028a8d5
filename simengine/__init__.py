"""What a dispatch strategy would really cost, given only what it could have known."""

from importlib import import_module

# Not from `typing`: under `python -m simengine`, the working folder is still first on the path here.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from simengine.audit.auditing import Audit, audit_results
    from simengine.datafiles import FileReference, read_columns
    from simengine.devices.building.spec import Building
    from simengine.devices.converter.spec import Converter
    from simengine.devices.keys import value_of
    from simengine.devices.load.spec import Load
    from simengine.devices.renewable.spec import Renewable
    from simengine.devices.storage.spec import Storage
    from simengine.devices.vehicle.spec import Vehicle
    from simengine.errors import InputError, RunError, SolveError
    from simengine.forecasts.calibration import Calibration, calibrate
    from simengine.model.formulation.extension import Model
    from simengine.planning.bilevel import optimize_bilevel
    from simengine.planning.hedging import hedge
    from simengine.planning.optimize import check_solver, optimize
    from simengine.planning.rehearsal import plan_once, rehearse
    from simengine.planning.two_stage import optimize_robust, optimize_stochastic, worst_case
    from simengine.plant.device import Limits
    from simengine.results.analysis.comparison import Comparison
    from simengine.results.results import Results, load_results
    from simengine.runtime.specs import checked, load_strategy
    from simengine.runtime.strategy import Plan, Stack, Strategy
    from simengine.runtime.view import View
    from simengine.scenario.bus import Bus
    from simengine.scenario.charges import DemandCharge, Ratchet, Tier
    from simengine.scenario.loading.load import load_scenario
    from simengine.scenario.market import Market
    from simengine.scenario.network.link import Link
    from simengine.scenario.network.trees import Branch, Tree
    from simengine.scenario.scenario import Scenario
    from simengine.scenario.site import Site
    from simengine.series.error_model import ErrorModel
    from simengine.series.spec import Series
    from simengine.study.replay import Replay, replay
    from simengine.study.simulate import plan, simulate, sweep
    from simengine.tables.clock import Forecast, Time

__all__ = [
    "Audit",
    "Branch",
    "Building",
    "Bus",
    "Calibration",
    "Comparison",
    "Converter",
    "DemandCharge",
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
    "Ratchet",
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
    "Tier",
    "Time",
    "Tree",
    "Vehicle",
    "View",
    "audit_results",
    "calibrate",
    "check_solver",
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
    "audit.auditing": ("Audit", "audit_results"),
    "devices.building.spec": ("Building",),
    "devices.converter.spec": ("Converter",),
    "devices.keys": ("value_of",),
    "devices.load.spec": ("Load",),
    "devices.renewable.spec": ("Renewable",),
    "devices.storage.spec": ("Storage",),
    "devices.vehicle.spec": ("Vehicle",),
    "errors": ("InputError", "RunError", "SolveError"),
    "forecasts.calibration": ("Calibration", "calibrate"),
    "model.formulation.extension": ("Model",),
    "planning.bilevel": ("optimize_bilevel",),
    "planning.hedging": ("hedge",),
    "planning.rehearsal": ("plan_once", "rehearse"),
    "planning.two_stage": ("optimize_robust", "optimize_stochastic", "worst_case"),
    "planning.optimize": ("check_solver", "optimize"),
    "plant.device": ("Limits",),
    "results.analysis.comparison": ("Comparison",),
    "results.results": ("Results", "load_results"),
    "tables.clock": ("Forecast", "Time"),
    "scenario.bus": ("Bus",),
    "scenario.charges": ("DemandCharge", "Ratchet", "Tier"),
    "scenario.market": ("Market",),
    "datafiles": ("FileReference", "read_columns"),
    "scenario.network.link": ("Link",),
    "scenario.loading.load": ("load_scenario",),
    "scenario.scenario": ("Scenario",),
    "series.error_model": ("ErrorModel",),
    "series.spec": ("Series",),
    "scenario.site": ("Site",),
    "scenario.network.trees": ("Branch", "Tree"),
    "runtime.specs": ("checked", "load_strategy"),
    "runtime.strategy": ("Plan", "Stack", "Strategy"),
    "study.replay": ("Replay", "replay"),
    "study.simulate": ("plan", "simulate", "sweep"),
    "runtime.view": ("View",),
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
