"""Giving an LP or a MILP to a solver that Pyomo drives."""

import io
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array, clip
from simengine.errors import InputError, SolveError
from simengine.model.algebra import pyo
from simengine.model.solve.program import Program, no_optimum

# By the maker's word in a solver's name: its option for the relative gap, where Pyomo has no common one.
GAP_OPTIONS = {
    "cbc": "ratio",
    "cplex": "mip_tolerances_mipgap",
    "glpk": "mipgap",
    "gurobi": "MIPGap",
    "scip": "limits/gap",
    "xpress": "miprelstop",
}
# SCIP would take Ctrl-C for a failed solve. And in Python, it hangs once its log has filled Pyomo's pipe.
SCIP_OPTIONS = {"misc/catchctrlc": False, "display/verblevel": 0}
CURES = {
    "cbc": "install the program cbc, as with `apt install coinor-cbc`",
    "cplex": "put the program cplex on the PATH, or `pip install cplex` and use 'cplex_direct'",
    "cplex_direct": "install it with `pip install cplex`",
    "glpk": "install the program glpsol, as with `apt install glpk-utils`",
    "gurobi": "install it with `pip install gurobipy`",
    "scip": "put the program scip on the PATH, or `pip install pyscipopt` and use 'scip_direct'",
    "scip_direct": "install it with `pip install pyscipopt`",
    "xpress": "install it with `pip install xpress`",
}
# Pyomo's interfaces take over the process's standard streams.
_one_at_a_time = threading.RLock()


def registered() -> list[str]:
    """The names that may be used. Pyomo would run any other as a program.

    Those with an underscore first are its own helpers, one of which sends the model to a public server.
    """
    return sorted(name for name in _factory() if not name.startswith("_"))


@cache
def check_works(name: str) -> None:
    """Raise InputError unless a registered solver is installed, and gets a tiny MILP right."""
    try:
        with _quiet():
            is_installed = _factory()(name).available(exception_flag=False)
    except Exception:  # Some interfaces raise all the same.
        is_installed = False
    if not is_installed:
        cure = CURES.get(name) or CURES.get(_maker(name), "install it and its licence")
        raise InputError(f"Pyomo cannot find {name!r} on this computer; {cure}", "solver")
    # The largest integer x with 2 x ≤ 3.
    one = np.ones(1)
    trial = Program(-one, 0.0, 0 * one, 9 * one, csr_array([[2.0]]), -np.inf * one, 3 * one, one)
    try:
        found, _ = solve_with(name, trial, 0.0)
    except SolveError as error:
        raise InputError(f"{error}; check its licence, or choose another solver", "solver") from None
    if abs(found[0] - 1) > 1e-4:
        raise InputError(f"{name!r} ignores integers; choose a solver for LPs and MILPs", "solver")


def solve_with(name: str, program: Program, gap: float) -> tuple[Array, float]:
    """The decisions, and the proven bound on their cost."""
    model = _model(program)
    try:
        with _quiet():
            results = _solve(name, model, gap if program.integer.any() else None)
            status = str(results.solver.termination_condition)
            # That is how GLPK says that it has reached the gap. No other limit is set.
            is_solved = status == "optimal" or (name, status) == ("glpk", "feasible")
            if is_solved:
                model.solutions.load_from(results)
    except Exception as error:  # Each maker has errors of its own.
        cause = " ".join(str(error).split()).rstrip(".")
        raise SolveError(f"{name} failed with {type(error).__name__}: {cause}") from error
    if not is_solved:
        raise no_optimum(status, name)
    # A column that is in no row and has no price gets no value.
    found = clip(np.array([column.value or 0.0 for column in model.x.values()]), program.low, program.high)
    cost, bound = float(program.cost @ found + program.offset), results.problem.lower_bound
    if not program.integer.any():
        return found, cost
    if not isinstance(bound, int | float) or not np.isfinite(bound):
        bound = cost - gap * abs(cost)
    return found, min(float(bound), cost)


def _solve(name: str, model: Any, gap: float | None) -> Any:
    """With a new solver object, so that no answer depends on what was solved before."""
    solver, maker = _factory()(name), _maker(name)
    options: dict[str, Any] = dict(SCIP_OPTIONS) if maker == "scip" else {}
    if gap is not None:
        config = getattr(solver, "config", ())
        if common := next((key for key in ("rel_gap", "mip_gap") if key in config), None):
            setattr(config, common, gap)
        elif maker:
            options[GAP_OPTIONS[maker]] = gap
    if name.endswith("_persistent"):
        solver.set_instance(model)
    return solver.solve(model, load_solutions=False, options=options)


def _model(program: Program) -> Any:
    model, matrix = pyo.ConcreteModel(), program.matrix
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, column: pyo.Integers if program.integer[column] else pyo.Reals,
        bounds=lambda _, column: (_finite(program.low[column]), _finite(program.high[column])),
    )
    columns = list(model.x.values())

    def weighted(indices: Array, factors: Array) -> Any:
        pairs = zip(indices.tolist(), factors.tolist(), strict=True)
        return pyo.quicksum(factor * columns[index] for index, factor in pairs if factor)

    model.rows = pyo.ConstraintList()
    for row, (first, end) in enumerate(pairwise(matrix.indptr)):
        low, high = _finite(program.row_low[row]), _finite(program.row_high[row])
        if matrix.data[first:end].any() and (low, high) != (None, None):
            body = weighted(matrix.indices[first:end], matrix.data[first:end])
            model.rows.add(body == low if low == high else (low, body, high))
    # With the constant, as the gap is relative.
    model.cost = pyo.Objective(expr=weighted(np.arange(len(columns)), program.cost) + float(program.offset))
    return model


def _finite(bound: Any) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _maker(name: str) -> str:
    return next((word for word in name.split("_") if word in GAP_OPTIONS), "")


def _factory() -> Any:
    # Imported only now: it registers the solvers, and is slow.
    from pyomo.environ import SolverFactory

    return SolverFactory


@contextmanager
def _quiet() -> Iterator[None]:
    """Our errors say what Pyomo would log. It also hangs if standard output is standard error."""
    logger = logging.getLogger("pyomo")
    with _one_at_a_time, redirect_stdout(io.StringIO()):
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)
