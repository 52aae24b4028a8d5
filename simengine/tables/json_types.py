"""From the types of keys to JSON Schema, draft 7.

The shape of a value is stated apart from its required keys, as a table that changes another needs none.
"""

import inspect
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from pydantic import BeforeValidator, PlainValidator, WrapValidator

from simengine.tables.descriptions import Key, keys_of
from simengine.tables.table import Table, WrittenAs

Schema = dict[str, Any]
_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def forms_of(annotation: Any) -> list[Any]:
    """The ways to write a value in a file: plain types, or JSON Schemas. `Any` if they are not known."""
    origin = get_origin(annotation)
    if origin in (Union, UnionType):
        return [form for part in get_args(annotation) if part is not NoneType for form in forms_of(part)]
    if origin is not Annotated:
        return [annotation]
    inner, *marks = get_args(annotation)
    # The last mark sees the value first.
    for mark in reversed(marks):
        if isinstance(mark, WrittenAs):
            return [form for part in mark.forms for form in forms_of(part)]
        if isinstance(mark, BeforeValidator | PlainValidator | WrapValidator):
            return [Any]
    return forms_of(inner)


def is_table(form: Any) -> TypeGuard[type[Table]]:
    return isinstance(form, type) and get_origin(form) is None and issubclass(form, Table)


class Definitions:
    """Makes schemas, and collects in `schemas` those that they refer to."""

    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}
        self._names: dict[type[Table], str] = {}

    def add(self, name: str, schema: Schema) -> Schema:
        """Store a schema, and give a reference to it."""
        self.schemas[name] = schema
        return _reference(name)

    def table(self, table: type[Table]) -> Schema:
        """The shape of a table, with no required keys."""
        return {
            "description": inspect.cleandoc(table.__doc__ or "").partition("\n\n")[0],
            "type": "object",
            "properties": {name: self.key(key) for name, key in keys_of(table).items()},
            "additionalProperties": False,
        }

    def key(self, key: Key) -> Schema:
        return described(key, self._shape(key.annotation))

    def required(self, table: type[Table], within: tuple[type[Table], ...] = ()) -> Schema:
        """The keys that a complete table has, at any depth."""
        if table in within:
            return {}
        keys = keys_of(table)
        inner = {name: self._required_in(key.annotation, (*within, table)) for name, key in keys.items()}
        schema = {
            "required": [name for name, key in keys.items() if key.required],
            "properties": {name: rule for name, rule in inner.items() if rule},
        }
        return {word: value for word, value in schema.items() if value}

    def _required_in(self, annotation: Any, within: tuple[type[Table], ...]) -> Schema:
        forms, rules = forms_of(annotation), []
        for form in forms:
            if is_table(form) and (rule := self.required(form, within)):
                rules.append(rule if len(forms) == 1 else {"if": self._form(form), "then": rule})
            elif len(forms) == 1 and _is_mapping(form):
                rule = self._required_in(get_args(form)[1], within)
                return {"additionalProperties": rule} if rule else {}
        if len(rules) > 1:
            return {"allOf": rules}
        return rules[0] if rules else {}

    def _shape(self, annotation: Any) -> Schema:
        return _any_of([self._form(form) for form in forms_of(annotation)])

    def _form(self, form: Any) -> Schema:
        if isinstance(form, dict):
            return form
        if is_table(form):
            return self._table_reference(form)
        origin, parts = get_origin(form), get_args(form)
        if origin is Literal and all(type(part) in _JSON_TYPES for part in parts):
            return {"enum": list(parts)}
        if _is_mapping(form):
            schema = {"type": "object", "additionalProperties": self._shape(parts[1])}
            if "pattern" in (names := self._shape(parts[0])):
                schema["propertyNames"] = names
            return schema
        if origin is tuple and ... not in parts:
            items = [self._shape(part) for part in parts]
            return {"type": "array", "items": items, "minItems": len(parts), "maxItems": len(parts)}
        if origin in (list, tuple):
            return {"type": "array", "items": self._shape(parts[0])}
        return {"type": _JSON_TYPES[form]} if form in _JSON_TYPES else {}

    def _table_reference(self, table: type[Table]) -> Schema:
        if table not in self._names:
            # Two plug-ins may have classes of one name.
            is_taken = table.__name__ in self._names.values()
            self._names[table] = f"{table.__name__}.{len(self._names)}" if is_taken else table.__name__
            self.add(self._names[table], self.table(table))
        return _reference(self._names[table])


def described(key: Key, shape: Schema) -> Schema:
    """A shape, with the text that an editor shows for this key."""
    facts = [f"Unit: {key.unit}."] if key.unit else []
    facts.append("Required." if key.required else f"Default: {key.default_text}.")
    # Draft 7 ignores whatever stands beside a reference.
    schema: Schema = {"allOf": [shape]} if "$ref" in shape else dict(shape)
    schema["description"] = f"{key.description}\n\n{' '.join(facts)}".strip()
    if key.default is not None:
        schema["default"] = key.default
    return schema


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _is_mapping(form: Any) -> bool:
    return get_origin(form) in (dict, Mapping) and bool(get_args(form))


def _any_of(schemas: list[Schema]) -> Schema:
    if len(schemas) == 1:
        return schemas[0]
    if not all(schemas):
        return {}
    types = [schema.get("type") for schema in schemas]
    overlap = len(set(types)) < len(types) or {"integer", "number"} <= set(types)
    if overlap or None in types or any("enum" in schema for schema in schemas):
        return {"anyOf": schemas}
    # Each keyword binds one type only. So the forms can share a schema, whose faults editors explain better.
    return {word: value for schema in schemas for word, value in schema.items()} | {"type": types}
