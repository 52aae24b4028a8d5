"""Stating things once: groups of parts, and groups or parts that are `like` another."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from simengine.devices.keys import NamesBus, Quantity, marked_keys
from simengine.devices.registry import BUILT_IN, Kinds
from simengine.errors import unknown
from simengine.scenario.bus import Bus
from simengine.scenario.loading.entries import Entry, merged, removed
from simengine.scenario.market import Market
from simengine.scenario.network.link import Link
from simengine.series.formula import renamed
from simengine.series.spec import Series
from simengine.tables.limits import MOST_COPIED
from simengine.tables.table import Table


class Copier:
    """Writes out the files of one scenario, the most basic first."""

    def __init__(self, plug_ins: Kinds) -> None:
        self._parts: dict[str, type[Table]] = {
            "bus": Bus,
            **BUILT_IN,
            **plug_ins,
            "market": Market,
            "link": Link,
            "series": Series,
        }
        self._groups: dict[str, Entry] = {}
        self._copied = 0

    def written_out(self, base: Entry, file: Entry) -> Entry:
        """`base`, with the file's groups added and then its own keys."""
        if groups := file.table().get("group"):
            base = self._with_groups(base, groups.table())
        own = file.without("group")
        keys = dict(merged(base, own).table())
        for kind in self._parts:
            if kind in keys and (parts := keys[kind].keys):
                # A part that is like another owes nothing to an earlier part of its name.
                stated = own.table()[kind].table() if kind in own.table() else {}
                anew = {name: part for name, part in stated.items() if "like" in (part.keys or ())}
                keys[kind] = keys[kind].holding(self._resolved(kind, {**parts, **anew}))
        return own.holding(keys)

    def _with_groups(self, base: Entry, groups: Mapping[str, Entry]) -> Entry:
        for name, group in groups.items():
            if name in self._groups:
                cure = f"change its parts by their full names, like [storage.{name}_battery]"
                raise group.fault(f"is a group of {self._groups[name].origin.name}; {cure}")
            for key, entry in group.table().items():
                if key not in (known := (*self._parts, "like", "remove")):
                    raise entry.fault(unknown("key", key, known))
        self._groups = self._resolved("group", self._groups | dict(groups))
        keys = dict(base.table())
        for name in groups:
            group = self._groups[name]
            for kind, table in group.table().items():
                parts = dict(keys[kind].table()) if kind in keys else {}
                for short, part in table.table().items():
                    if (full := f"{name}_{short}") in parts:
                        raise group.fault(f"makes {kind}.{full}, which exists already; rename one of them")
                    self._count(group, len(name) * (1 + len(part.table())))
                    parts[full] = _renamed(part, kind, self._parts[kind], name, group)
                keys[kind] = table.holding(parts)
        return base.holding(keys)

    def _resolved(self, what: str, tables: Mapping[str, Entry]) -> dict[str, Entry]:
        """Each table that is `like` another, as a changed copy of it."""
        done = dict(tables)
        for name in tables:
            waiting: dict[str, str] = {}
            while like := (done[name].keys or {}).get("like"):
                model = like.text(f"the name of another {what}")
                if model not in tables:
                    raise like.fault(unknown(what, model, (other for other in tables if other != name)))
                waiting[name] = model
                if model in waiting:
                    circle = " → ".join([*waiting, model][-8:])
                    raise like.fault(
                        f"these copy each other in a circle, {circle}; write one of them without `like`"
                    )
                name = model
            if remove := (done[name].keys or {}).get("remove"):
                raise remove.fault(
                    "works here only together with `like`; for `extend`, put `remove` above the first table"
                )
            for copy, model in reversed(waiting.items()):
                own = done[copy]
                self._count(own, done[model].size)
                done[model].table()  # Only a table can be copied.
                kept = removed(done[model], own.table().get("remove"))
                done[copy] = merged(kept, own.without("like", "remove"))
        return done

    def _count(self, table: Entry, size: int) -> None:
        self._copied += size
        if self._copied > MOST_COPIED:
            cure = "make fewer copies, or put long lists in a series that they share"
            raise table.fault(f"the copies come to over {MOST_COPIED:,} characters, the limit; {cure}")


def _renamed(part: Entry, kind: str, table: type[Table], prefix: str, group: Entry) -> Entry:
    """The part, calling the buses and series of its own group by their full names."""

    def own(kind: str) -> Collection[str]:
        return group.table()[kind].table() if kind in group.table() else ()

    def with_own_formula(entry: Entry) -> Entry:
        if not isinstance(text := (formula := entry.table()["formula"]).value, str):
            return entry
        text = renamed(text, lambda name: f"{prefix}_{name}" if name in own("series") else name)
        return entry.holding({**entry.table(), "formula": replace(formula, value=text)})

    def value(entry: Entry, names: Collection[str]) -> Entry:
        if entry.is_formula:
            return with_own_formula(entry)
        if entry.keys is not None and not entry.is_reference:
            return entry.holding({key: value(inner, names) for key, inner in entry.keys.items()})
        is_own = isinstance(entry.value, str) and entry.value in names
        return replace(entry, value=f"{prefix}_{entry.value}") if is_own else entry

    def keyed(entry: Entry, names: Collection[str]) -> Entry:
        if entry.keys is None:
            return entry
        return entry.holding({f"{prefix}_{k}" if k in names else k: e for k, e in entry.keys.items()})

    keys = dict((with_own_formula(part) if kind == "series" and "formula" in part.table() else part).table())
    for named, names in ((("like",), own(kind)), (marked_keys(table, Quantity), own("series"))):
        keys |= {key: value(keys[key], names) for key in named if key in keys}
    for field in marked_keys(table, NamesBus):
        if (key := table.model_fields[field].alias or field) in keys:
            keys[key] = (value if keys[key].keys is None else keyed)(keys[key], own("bus"))
    if "error" in keys and "correlation" in (error := keys["error"].keys or {}):
        correlation = keyed(error["correlation"], own("series"))
        keys["error"] = keys["error"].holding({**error, "correlation": correlation})
    return part.holding(keys)
