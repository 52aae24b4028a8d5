"""One problem as an LP or MPS file, with names like battery.level(3)."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
import numpy as np
from scipy.sparse import csr_array, hstack

from simengine.common.arrays import Array
from simengine.errors import SolveError
from simengine.model.compile.compiled import PENALTIES
from simengine.model.compile.exclusive import Groups
from simengine.model.compile.window import Window
from simengine.model.inputs import ProblemInputs
from simengine.model.solve.branching import largest_values, with_binaries
from simengine.model.solve.program import Program, new_solver

# What a row or a column is called, and its step.
Name = tuple[str, int]
# Readers take 255 characters. The rest is for the step, and a number that tells like names apart.
LONGEST = 200


def model_text(window: Window, now: ProblemInputs, solution: Mapping[str, Array], ending: str) -> str:
    """The problem that has this `solution`, without the preference. The `ending` is ".lp" or ".mps"."""
    model, parameters = window.model, window.parameters(now)[:1]
    program, steps = Program.of(window, window.problems(parameters)), model.step[window.columns]
    # Penalties steer the plan, but are no part of its objective.
    penalties = window.prices(parameters, (PENALTIES,))[0] @ window.decisions(solution)
    program = replace(program, offset=program.offset - penalties)
    columns = [(model.names[column], int(model.step[column])) for column in window.columns]
    rows = [
        (name, int(steps[program.matrix.indices[first:end]].max()))
        for name, (first, end) in zip(window.row_names, pairwise(program.matrix.indptr), strict=True)
    ]

    members = window.exclusive.matrix(window.exclusive.entries(parameters)[0]).copy()
    members.eliminate_zeros()
    constants = window.exclusive.constants(parameters)[0]
    groups = list(_breakable(program, members, constants, window.groups))
    named = [_member_names(members, group, columns) for group in groups]
    chosen = np.array([member for group in groups for member in group], dtype=int)
    program = with_binaries(program, members[chosen], constants[chosen], Groups(list(map(len, groups))))
    columns += [(f"{name}_allowed", step) for group in named for name, step in group]
    rows += [(f"{name}_if_allowed", step) for group in named for name, step in group]
    rows += [(f"{name}_exclusive", step) for (name, step), *_ in named]

    column_names = list(_legal(columns))
    if program.offset:
        program = _with_constant_column(program)
        column_names.append("constant")
    highs = new_solver()
    program.load(highs)
    for index, name in enumerate(column_names):
        highs.passColName(index, name)
    for index, name in enumerate(_legal(rows)):
        highs.passRowName(index, name)
    with TemporaryDirectory() as folder:
        path = Path(folder, f"model{ending}")
        if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
            raise SolveError(f"HiGHS could not write the model to the temporary folder {path.parent.parent}")
        return path.read_text("ascii")


def _breakable(program: Program, members: csr_array, constants: Array, groups: Groups) -> Iterator[list[int]]:
    """The members that get a binary, group by group. A solve, too, gives none to a group without bounds."""
    largest = constants + largest_values(members, program.low, program.high)
    for first, end in pairwise([0, *np.cumsum(groups.sizes)]):
        if largest[first:end].min() > 0 and largest[first:end].max() < np.inf:
            # A constant is never the one that is 0, and a pair repeats a member.
            distinct = {}
            for member in range(first, end):
                if (part := slice(*members.indptr[member : member + 2])).stop > part.start:
                    terms = members.indices[part].tobytes(), members.data[part].tobytes()
                    distinct[terms, constants[member]] = member
            yield list(distinct.values())


def _member_names(members: csr_array, group: list[int], columns: list[Name]) -> list[Name]:
    """A member that is one decision has its name. Another is named after the group's first decision."""
    terms = [members.indices[members.indptr[member] : members.indptr[member + 1]] for member in group]
    name, step = columns[terms[0][0]]
    return [columns[own[0]] if len(own) == 1 else (f"{name}_alternative", step) for own in terms]


def _with_constant_column(program: Program) -> Program:
    """Readers differ on a constant in the objective: some refuse it, and some turn its sign."""
    return replace(
        program,
        cost=np.append(program.cost, program.offset),
        offset=0.0,
        low=np.append(program.low, 1.0),
        high=np.append(program.high, 1.0),
        matrix=hstack([program.matrix, csr_array((len(program.row_low), 1))], format="csr"),
        integer=np.append(program.integer, np.int32(0)),
    )


def _legal(names: Iterable[Name]) -> Iterator[str]:
    """Each different from all the others, and in characters that both formats allow."""
    seen: Counter[str] = Counter()
    for name, step in names:
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        plain = re.sub(r"[^A-Za-z0-9_.]", "_", letters)[-LONGEST:]
        # An LP file's reader would take these for the start of a number.
        if re.match(r"[\d.]|e\d|inf|nan", plain, re.IGNORECASE):
            plain = f"_{plain}"
        plain += f"({step if step >= 0 else 'before'})"
        seen[plain] += 1
        yield plain if seen[plain] == 1 else f"{plain}_{seen[plain]}"
