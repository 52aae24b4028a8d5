"""From the bytes of a scenario file, as any editor saves it, to its keys."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from simengine.errors import InputError
from simengine.tables.limits import MOST_SCENARIO_BYTES, check_limit

# UTF-32 first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Comments and long strings are matched only so that nothing inside them is. A string that is never
# closed matches too, or each of its quotes would start another search.
_TOKEN = re.compile(
    r"""\#.*|"{3}(?:\\[\s\S]|[^"\\]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}"""
    r"""|(?<![\w-])(?P<key>(?:file|"file"|'file'|extend|urdb)[ \t]*+=[ \t]*+)"""
    r"""(?P<path>"(?!"")[^"\n]*+"|'(?!'')[^'\n]*+')"""
    r"""|(?P<string>"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?)"""
)
# A strategy's spec that names a file: my.py:Mine, or schedule(file='plan.csv').
_SPEC_WITH_PATH = re.compile(r"""\.py:\w|\.\w{1,8}\\?["'] ?[,)]""")
_UNICODE_ESCAPE = r"u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}"
# tomllib takes time and memory in the square of a key's depth.
_DEEP_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"")[ \t]*+\.){32}""")


def read_keys(path: Path) -> dict[str, Any]:
    try:
        cure = "move long lists to data files"
        check_limit(path.stat().st_size, MOST_SCENARIO_BYTES, "bytes", cure)
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if _DEEP_KEY.search(_TOKEN.sub('""', text)):
        raise InputError("has a key of more than 32 parts; no scenario needs one, so remove it")
    try:
        return tomllib.loads(_TOKEN.sub(_with_slashes, text))
    except (ValueError, RecursionError) as error:
        cause = str(error).replace("end of document", f"line {len(text.splitlines())}, the last")
        raise InputError(f"is not valid TOML: {cause}; correct that line") from None


def _decode(data: bytes) -> str:
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text; save it as UTF-8") from None


def _with_slashes(token: re.Match[str]) -> str:
    """A path's backslashes as slashes, before TOML can take them for escapes."""
    if token["path"]:
        return token["key"] + _slashed(token["path"], _UNICODE_ESCAPE)
    if token["string"] and "\\" in token[0] and _SPEC_WITH_PATH.search(token[0]):
        return _slashed(token[0], _UNICODE_ESCAPE + '|"')
    return token[0]


def _slashed(string: str, escapes: str) -> str:
    if string.startswith("'"):
        return string.replace("\\", "/")
    escaped = re.sub(rf"\\\\|(\\(?:{escapes}))", lambda match: match[1] or "/", string)
    lone = rf"\\(?!{escapes})"
    # An author who left one backslash single has doubled none, so \\server keeps both.
    return re.sub(lone, "/", string) if re.search(lone, escaped) else escaped
