"""The files that a study is made from."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from simengine.errors import InputError
from simengine.saving.identity import files_of
from simengine.scenario.scenario import Scenario
from simengine.scenario.table import as_given
from simengine.strategy import Strategy


def inputs_of(scenarios: Iterable[Scenario], strategies: Iterable[Strategy] = ()) -> list[Path]:
    """Scenario files, data files, and the code and files of strategies; each once, and resolved."""
    found: list[Path] = []
    for scenario in scenarios:
        found += scenario._files
        for pattern in dict.fromkeys(_patterns(as_given(scenario))):
            found += _matches(pattern, scenario._folder)
    for strategy in strategies:
        found += files_of(strategy)
    return list(dict.fromkeys(path.resolve() for path in dict.fromkeys(found) if path.is_file()))


def _patterns(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _patterns(value)
        elif key == "file" and isinstance(value, str | PurePath):
            yield str(value)


def _matches(pattern: str, folder: Path) -> list[Path]:
    from simengine.scenario.files.opening import find_files

    with suppress(InputError):  # The files may have gone since they were read.
        return list(find_files(pattern, folder).values())
    return []
