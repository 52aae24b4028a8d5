"""Every scenario key is described in the code, and the docs' tables of keys are made from that.

After changing a key, write those tables anew: python -m tests.contracts.test_key_tables

A table stands between `<!-- keys of TABLE -->` and `<!-- end -->`. With `<!-- keys of TABLE: a b -->` it has
only those keys. Without names, it has the keys that no other table lists.
"""

import re
from typing import Any, get_args

import pytest

import simengine
from simengine.devices.keys import Quantity, marked_keys
from simengine.scenario.loading.schema import CopyKeys, FileKeys
from simengine.tables.descriptions import keys_of
from simengine.tables.json_types import forms_of, is_table
from simengine.tables.when import When
from tests.contracts.manual import PAGES, page_id

BLOCK = re.compile(r"(<!-- keys of (\w+):?([\w\s]*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def plain_forms(annotation):
    """The forms of a value, and of the values inside it."""
    for form in forms_of(annotation):
        yield form
        for part in get_args(form):
            yield from plain_forms(part)


def tables_in(table):
    yield table
    for key in keys_of(table).values():
        for inner in filter(is_table, plain_forms(key.annotation)):
            yield from tables_in(inner)


TABLES = {
    table.__name__: table
    for top in (simengine.Scenario, FileKeys, CopyKeys, When)
    for table in tables_in(top)
}
KEYS = {
    f"{name}.{key.name}": key
    for name, table in TABLES.items()
    for key in keys_of(table).values()
    # The keys that say when are listed once, for all the tables that have them.
    if When not in table.__bases__ or key.name not in keys_of(When)
}
# Numbers that count, compare or multiply.
WITHOUT_UNIT = {
    *("Scenario.format", "Time.episodes", "Link.segments", "FileReference.header", "FileReference.scale"),
    *("Bus.relative_density", "Link.power_factor", "Link.friction_factor"),
    *("ErrorModel.autocorrelation", "ErrorModel.correlation", "ErrorModel.shape", "ErrorModel.dof"),
    *("DemandCharge.highest", "Ratchet.months", "Session.nights", "SessionLog.header", "SessionLog.scale"),
    # The numbers in these are names.
    *("FileReference.column", "FileReference.sheet", "FileReference.time", "FileReference.issued"),
    "FileReference.where",
    *(f"SessionLog.{key}" for key in ("sheet", "where", "arrive", "leave", "energy", "stated_leave", "each")),
}


def blocks():
    return [block for page in PAGES for block in BLOCK.finditer(page.read_text("utf-8"))]


def listed(table):
    """The keys of a table that the docs' blocks name."""
    return {name for block in blocks() if block[2] == table for name in block[3].split()}


def keys_in(block):
    keys = keys_of(TABLES[block[2]])
    others = listed(block[2])
    return [keys[name] for name in block[3].split() or [name for name in keys if name not in others]]


def key_cell(key, table):
    name = f"**`{key.name}`**" if key.required else f"`{key.name}`"
    return f"{name} †" if key.name in marked_keys(table, Quantity) else name


def markdown(block):
    keys, page = keys_in(block), "" if "## Chosen defaults" in block.string else "scenario.md"
    columns = {
        "Key": [key_cell(key, TABLES[block[2]]) for key in keys],
        "Unit": [key.unit for key in keys],
        "Default": [key.default_text.replace("chosen", f"[chosen]({page}#chosen-defaults)") for key in keys],
        "Meaning": [key.description for key in keys],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    head, *rows = (f"| {' | '.join(row)} |" for row in [columns, *zip(*columns.values(), strict=True)])
    return "\n".join([block[1], head, "|---" * len(columns) + "|", *rows, "", block[4]])


def rewritten(page):
    return BLOCK.sub(markdown, page.read_text("utf-8"))


def is_number(form):
    return form in (int, float) or (isinstance(form, dict) and form.get("type") in ("integer", "number"))


def test_every_key_is_described_in_sentences():
    assert {"Wear", "Flexibility", "FileReference", "PowerCurve"} < TABLES.keys()
    assert [
        place for place, key in KEYS.items() if not re.fullmatch(r"[^a-z|][^|]+\.", key.description)
    ] == []


def test_every_number_has_a_unit():
    numbers = {place for place, key in KEYS.items() if any(map(is_number, plain_forms(key.annotation)))}
    assert {place for place in numbers if not KEYS[place].unit} == WITHOUT_UNIT


def test_every_key_says_how_it_is_written():
    """A validator needs a `WrittenAs` beside it, or the JSON Schema accepts anything for its key."""
    assert [place for place, key in KEYS.items() if Any in plain_forms(key.annotation)] == []


def test_every_key_is_in_one_table_of_the_docs():
    shown = [f"{block[2]}.{key.name}" for block in blocks() for key in keys_in(block)]
    assert sorted([*shown, "FileKeys.group"]) == sorted(KEYS)  # Groups have a section of their own.


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_the_tables_of_keys_are_up_to_date(page):
    assert page.read_text("utf-8") == rewritten(page), "run: python -m tests.contracts.test_key_tables"


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(rewritten(page), "utf-8")
