"""Numbers as people write them: decimal commas, thousands marks, signs and currencies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import Text, matches, replace
from simengine.datafiles.reference import Ambiguity
from simengine.tables.values import LARGEST

_LABEL = (
    r"(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3}|kr\.?|zł|Kč|Fr\.|ct|元|円|[kMG]?Wh?|m[3³])(?: ?/ ?(?:[kM]Wh|h|m[3³]))?"
)
_GAP = r"[\s\p{Zs}]"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_EXPONENT = r"^[-+]?\d+\.\d+[eE][-+]?\d{1,3}$"


@dataclass(frozen=True)
class Numbers:
    values: Array  # NaN where there is none
    # Cells that hold digits but no number. Other text, such as "n/a", marks a gap.
    broken: Array
    # The units and currency signs written in the cells.
    labels: tuple[str, ...] = ()


def _form(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[-+]?({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d{{1,3}})?$"


def _bare(text: Text) -> tuple[Text, tuple[str, ...]]:
    """Without all that is neither a digit, a leading sign nor a point or comma."""
    if not matches(text, r"[^-\d.,e]|\d-").any():
        return text, ()
    # Only cells wholly in full-width signs: normalising would also turn an exponent into a digit.
    wide = matches(text, r"^[-+\d.,\x{FF0B}-\x{FF19}]+$")
    text = pc.if_else(wide, pc.utf8_normalize(text, "NFKC"), text)
    odd = matches(text, r"[^-\d.,e]|\d-") & matches(text, r"\d")
    cells = replace(text.filter(odd), r"^=?\"(.*)\"$|^'(.*)$", r"\1\2")
    labels = pc.struct_field(pc.extract_regex(cells, f"(?P<label>{_LABEL})"), 0)
    cells = replace(cells, rf"^([-+−(]?)(?:{_LABEL}{_GAP}*){{1,2}}|(?:{_GAP}*{_LABEL}){{1,2}}(\)?)$", r"\1\2")
    cells = replace(replace(cells, r"[−\p{Pd}]" + _GAP + "*", "-"), r"^\((.*)\)$|^(.*\d)-$", r"-\1\2")
    spaced = matches(cells, r"^[-+]?\d{1,3}([\s\p{Zs}'\x{2019}]\d{3})+([.,]\d*)?$")
    # Once spaces group the thousands, a point or comma can only be decimal.
    plain = replace(replace(replace(cells, r"[\s\p{Zs}'\x{2019}]", ""), ",", "."), r"(\.\d+)$", r"\1e0")
    cells = pc.if_else(spaced, plain, cells)
    labels = labels.filter(matches(cells, r"^[-+\d.,eE]+$")).drop_null().unique()
    return pc.replace_with_mask(text, pa.array(odd), cells), tuple(labels.to_pylist())


def evident_decimal_marks(text: Text) -> set[str]:
    """The decimal marks that some cell proves."""
    text, _ = _bare(text)
    point, comma = matches(text, _form(".")), matches(text, _form(","))
    point &= ~matches(text, r"e0$") | comma
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def parse_numbers(
    cells: Text, rows: Array, decimal: str | None = None, hint: Callable[[], str | None] = lambda: None
) -> Numbers:
    """`hint` gives the decimal mark of the rest of the file, for a column that does not show its own."""
    text, labels = _bare(cells)
    fits = {mark: matches(text, _form(mark)) for mark in ".,"}
    exact = matches(text, _EXPONENT)
    if decimal is None:
        points, commas = (fits["."] & ~fits[","] & ~exact).sum(), (fits[","] & ~fits["."]).sum()
        decimal = "," if commas > points else "."
        is_open = matches(text, _EITHER)
        if bool(points) == bool(commas) and is_open.any():
            decimal = None if points else hint()
            if decimal is None:
                row = int(is_open.argmax())
                cause = f"in {cells[row].as_py()!r} the mark may be a decimal mark or a thousands separator"
                raise Ambiguity(f"row {rows[row] + 1}: {cause}", "decimal", [".", ","])
    if decimal == ",":
        plain = pc.if_else(exact, text, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."))
    else:
        plain = pc.replace_substring(text, ",", "")
    values = pc.if_else(fits[decimal] | exact, plain, "nan").cast(pa.float64()).to_numpy()
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)
    return Numbers(
        values, np.isnan(values) & matches(cells, r"\p{Nd}|(?i)^[-+]?inf") & ~matches(cells, "^#"), labels
    )
