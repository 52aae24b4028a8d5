"""The tutorial's commands work on its files, and print what the page shows."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from simengine.cli import app
from tests.contracts.manual import IN_FULL, page_named

FILES = page_named("own-site.md").with_suffix("")
PAGE = page_named("own-site.md").read_text("utf-8")
# The year takes two minutes, so the usual check simulates two months and compares January's bills.
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def snippets(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "own-site"))
    monkeypatch.setenv("COLUMNS", "100")


def invoke(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def numbers(line):
    return [float(text.replace(",", "")) for text in NUMBER.findall(line)]


def is_like(shown, printed):
    """The same words, and much the same numbers: another solver may pick another of equal plans."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    return numbers(shown) == pytest.approx(numbers(printed), rel=0.03, abs=0.5 * ("±" in shown))


def test_the_commands_print_what_is_shown():
    for snippet in snippets("console"):
        for entry in snippet.split("$ simengine ")[1:]:
            command, *shown = entry.splitlines()
            arguments = shlex.split(command)
            if arguments[0] == "run":
                arguments += ["--workers=1", *["--set=time.end=2023-02-28"] * (not IN_FULL)]
            if arguments[0] in ("run", "summary") and not IN_FULL:
                shown = [line for line in shown if line.startswith("2023-01")]
            printed = invoke(*arguments).output.splitlines()
            for line in shown:
                if line.strip("─… "):
                    assert any(is_like(line, each) for each in printed), line


def test_the_page_quotes_the_scenario_file():
    assert all(snippet in Path("site.toml").read_text("utf-8") for snippet in snippets("toml"))


def test_the_meter_is_read_to_its_own_total():
    total = Path("meter.csv").read_text("cp1252").splitlines()[-1].split(";")[2]
    metered = float(total.replace(".", "").replace(",", "."))
    found = json.loads(invoke("check", "site.toml", "--json").stdout)
    demand = found["series"]["demand"]
    assert (found["warnings"], demand["read"]["actual"]["filled"]) == ([], 3)
    # Three filled quarter-hours, each of 10 to 60 kWh.
    assert 30 < demand["mean"] * 8760 - metered < 180
