"""A study as one xarray Dataset."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simengine.results.hdf5.layout import datasets, distinct

if TYPE_CHECKING:
    import xarray


def to_dataset(file: Any, strategies: Mapping[str, Any], homes: Mapping[str, Any]) -> "xarray.Dataset":
    """By label, `strategies` holds its group of the open `file`, and `homes` that of its variant."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray needs xarray; install it: pip install xarray h5netcdf") from error

    coords = {"strategy": list(strategies)} | {axis: file[axis][()] for axis in ("run", "step")}
    kept = "run" if len(file["kept_run"]) == len(file["run"]) else "kept_run"
    coords[kept] = file["kept_run"][()]
    variables = {
        f"total.{name}": (("strategy", "run"), *stack)
        for name, stack in _stacked(strategies, "totals").items()
    }
    stepped: dict[str, Any] = {
        name: ((kept, "step"), data[()], _units([data])) for name, data in datasets(file, "series").items()
    }
    own = _stacked(homes, "series") if "variants" in file else {}
    for name, stack in (own | _stacked(strategies, "trajectories")).items():
        stepped[name] = (("strategy", kept, "step"), *stack)
    variables |= {header: stepped[name] for name, header in distinct(stepped, [*coords, *variables]).items()}
    return xarray.Dataset(variables, coords, {"step_hours": float(file["step"].attrs["step_hours"])})


def _stacked(strategies: Mapping[str, Any], kind: str) -> dict[str, tuple[Any, dict[str, str]]]:
    """Each column's values and attributes. It is NaN for a strategy that does not have it."""
    tables, stacks = [datasets(group, kind) for group in strategies.values()], {}
    for name in dict.fromkeys(name for table in tables for name in table):
        found = {index: table[name] for index, table in enumerate(tables) if name in table}
        sources = list(found.values())
        values = np.full((len(tables), *sources[0].shape), np.nan)
        for index, data in found.items():
            values[index] = data[()]
        stacks[name] = values, _units(sources)
    return stacks


def _units(sources: Sequence[Any]) -> dict[str, str]:
    return next(({"units": str(data.attrs["units"])} for data in sources if "units" in data.attrs), {})
