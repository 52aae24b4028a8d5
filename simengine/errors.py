"""The errors that users meet, and the wording they share."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

# A plain "upgrade" would send people to pip, which has another project under our name.
UPGRADE = "upgrade simengine from its repository (not from PyPI)"


class InputError(ValueError):
    """Bad input. The message gives the file, the place in it, the cause and the cure.

    Args:
        cause: What is wrong, and how to mend it.
        *place: The parts of the dotted key at fault, such as "storage", "battery" and "capacity".
        file: The file in which that key stands.
    """

    def __init__(self, cause: str, *place: str, file: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, ".".join(self.place), self.cause) if part)


class RunError(RuntimeError):
    """A strategy failed in a call that simulates a single run, such as `plan`.

    `simulate` records failed runs instead. It raises this error only if workers, a cluster or the disk fail.
    """


class SolveError(RuntimeError):
    """The solver did not prove an optimum."""


@contextmanager
def located(*place: str, file: str | None = None) -> Iterator[None]:
    """Prefix the place of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if error.file:  # It already lies in another file, which this place refers to.
            raise InputError(str(error), *place, file=file) from None
        raise InputError(error.cause, *place, *error.place, file=file) from None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(str(name).casefold()[:200], folded, n=1):
        return f"unknown {what} {name!r}; did you mean {folded[close[0]]!r}?"
    if not choices:
        return f"unknown {what} {name!r}; there is none, so add it first"
    more = ", …" if len(choices) > 30 else ""
    return f"unknown {what} {name!r}; choose from {', '.join(choices[:30])}{more}"


def plug_in_fault(error: BaseException) -> str:
    """An error of a user's code, with the last place in that code that it came through."""
    engine = Path(__file__).parent
    frames = [
        f for f in traceback.extract_tb(error.__traceback__) if not Path(f.filename).is_relative_to(engine)
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
