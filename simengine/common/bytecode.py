"""What a function names and holds. It is read from the bytecode, as a notebook's functions have no file."""

import dis
from collections.abc import Iterator
from functools import cache
from types import CellType, CodeType, FunctionType


def nested(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions and classes in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def instructions(code: CodeType) -> list[dis.Instruction]:
    return [
        step for part in nested(code) for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"
    ]


def names_in(code: CodeType) -> list[str]:
    """Globals and attributes alike, each once."""
    return list(dict.fromkeys(name for part in nested(code) for name in part.co_names))


@cache
def globals_in(code: CodeType) -> tuple[str, ...]:
    """Without attributes: `view.step` is not the script's `step`."""
    loads = (step for step in instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return tuple(dict.fromkeys(step.argval for step in loads))


def closure_of(function: FunctionType) -> dict[str, object]:
    """Without the variables that have no value yet."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if cell != CellType()}
