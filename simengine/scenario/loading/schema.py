"""The JSON Schema of a scenario file, with which editors complete and check it.

It never refuses a file that loads. Faults that take several keys or files to see are left to loading.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from simengine.scenario.bus import Bus
from simengine.scenario.market import Market
from simengine.scenario.network.link import Link
from simengine.scenario.scenario import FORMAT, Scenario
from simengine.series.spec import Series
from simengine.tables.descriptions import keys_of
from simengine.tables.json_types import Definitions, Schema, described
from simengine.tables.limits import MOST_EXTENDED
from simengine.tables.table import Named, Table, WrittenAs, key


class FileKeys(Table):
    """The top-level keys that only a file has. The loader reads them itself."""

    extend: str | None = key(
        "The scenario to start from: a path relative to this file, or the name of a bundled scenario. "
        f"Up to {MOST_EXTENDED} files may form a chain.",
        default=None,
    )
    remove: list[str] | None = key(
        "The keys to remove from the extended scenario, before this file is applied. `*` stands for any "
        'text in a name, as in `"load.*.shift"`.',
        default=None,
    )
    group: Named[Annotated[Any, WrittenAs({"$ref": "#/definitions/group"})]] = key(
        "The groups, by name. Each holds buses, devices and series, which get the full name `NAME_PART`.",
        default={},
    )


class CopyKeys(Table):
    """The keys with which a part or a group in a file copies another. The loader reads them itself."""

    like: str | None = key("The name of the part to copy. It must be of the same kind.", default=None)
    remove: list[str] | None = key("The keys to remove from the copy. It needs `like`.", default=None)


# The tables of a kind that only `[kinds]` names: their keys are not known without running its code.
_OTHER_KIND = {"type": "object", "additionalProperties": {"type": "object"}}


def file_schema(kinds: Mapping[str, type[Table]]) -> Schema:
    """The schema of a file that may have devices of these kinds."""
    parts: dict[str, type[Table]] = {"bus": Bus, **kinds, "market": Market, "link": Link, "series": Series}
    definitions = Definitions()
    part_keys = {kind: _parts(definitions, kind, table) for kind, table in parts.items()}
    group_keys = part_keys | definitions.table(CopyKeys)["properties"]
    definitions.add("group", _open_table(group_keys) | {"dependencies": {"remove": ["like"]}})

    keys = keys_of(Scenario)
    top_keys = {name: definitions.key(each) for name, each in keys.items() if name not in parts}
    top_keys["format"] = described(replace(keys["format"], required=True), {"enum": [FORMAT]})
    top_keys |= part_keys | definitions.table(FileKeys)["properties"]
    only_known_kinds = _only(top_keys)
    only_known_kinds["properties"]["group"] = {"additionalProperties": _only(group_keys)}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "simengine scenario",
        **_open_table(top_keys),
        "required": ["format"],
        "dependencies": {"remove": ["extend"]},
        "allOf": [
            # The extended file may have `[kinds]`.
            _unless_any(["kinds", "extend"], only_known_kinds),
            # There, a table may only change a part that is stated elsewhere.
            _unless_any(["extend", "group"], _required_keys(definitions, parts)),
        ],
        "definitions": definitions.schemas,
    }


def _parts(definitions: Definitions, kind: str, table: type[Table]) -> Schema:
    """The key that holds the parts of one kind, by name."""
    part = definitions.table(table) | {"dependencies": {"remove": ["like"]}}
    part["properties"] |= definitions.table(CopyKeys)["properties"]
    built_in = keys_of(Scenario).get(kind)
    return {
        "description": built_in.description if built_in else f"The devices of the kind `{kind}`, by name.",
        "type": "object",
        "additionalProperties": definitions.add(f"{kind}.NAME", part),
    }


def _required_keys(definitions: Definitions, parts: Mapping[str, type[Table]]) -> Schema:
    required = {kind: definitions.required(table) for kind, table in parts.items()}
    required["market"] = {"allOf": [required["market"], _unless_any(["urdb"], {"required": ["buy_price"]})]}
    rules = {kind: _unless_any(["like"], rule) for kind, rule in required.items()}
    return {
        "required": ["bus"],
        "properties": {kind: {"additionalProperties": rule} for kind, rule in rules.items()},
    }


def _open_table(keys: Mapping[str, Schema]) -> Schema:
    return {"type": "object", "properties": keys, "additionalProperties": _OTHER_KIND}


def _only(keys: Mapping[str, Schema]) -> Schema:
    return {"properties": {name: {} for name in keys}, "additionalProperties": False}


def _unless_any(names: list[str], rule: Schema) -> Schema:
    return {"if": {"not": {"anyOf": [{"required": [name]} for name in names]}}, "then": rule}
