"""The files that a study is made from."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from simengine.errors import InputError
from simengine.runtime.strategy import Strategy
from simengine.scenario.scenario import Scenario, contents_of, site_of
from simengine.scenario.system import plug_ins_of
from simengine.series.members import MEMBER_KEYS
from simengine.study.checkpoint.describing import is_study
from simengine.study.checkpoint.identity import described
from simengine.tables.table import as_given


def inputs_of(scenarios: Iterable[Scenario], strategies: Iterable[Strategy] = ()) -> list[Path]:
    """Scenario files, data files, and the code and files of strategies and kinds; each once."""
    # The script may hold a scenario or a strategy.
    found = [Path(getattr(sys.modules.get("__main__"), "__file__", None) or "")]
    describer = described(strategies)
    for scenario in scenarios:
        for name, kind in plug_ins_of(scenario).items():
            describer.text([kind, *map(dict, getattr(site_of(scenario), name).values())])
        found += contents_of(scenario).files
        for pattern in dict.fromkeys(_patterns(as_given(scenario))):
            found += _matches(pattern, contents_of(scenario).folder)
    found += [*describer.sources.paths, *describer.files]
    # Like "weights.csv" in a strategy's arguments or code.
    named = [Path(word) for word in sorted(describer.words) if "." in word and _is_file(word)]
    found += [path for path in named if not is_study(path)]
    return list(dict.fromkeys(path.resolve() for path in dict.fromkeys(found) if _is_file(path)))


def _is_file(path: str | Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises for a name that is too long)


def _patterns(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _patterns(value)
        elif key in MEMBER_KEYS and isinstance(value, list | tuple):
            yield from _patterns({str(number): source for number, source in enumerate(value)})
        elif key in ("file", "urdb") and isinstance(value, str | PurePath):
            yield str(value)


def _matches(pattern: str, folder: Path) -> list[Path]:
    from simengine.datafiles.formats.file_access import find_files

    with suppress(InputError):  # The files may have gone since they were read.
        return list(find_files(pattern, folder).values())
    return []
