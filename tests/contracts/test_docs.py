"""The examples in the README and the docs work as they are printed.

A page's snippets run in order in one folder. A snippet whose first line is a comment that names a file,
such as `# my.py`, is saved under that name, so that the others can use it. A CSV snippet is site.csv.
Commands of `simengine`, `cd` and `pytest` are run, and so is `pip install` of a folder that the page wrote.
Python that does not import simengine goes on from the snippet before.
A snippet marked `py` is not run. Those of devices.md must be excerpts of the example kind.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.testing import CliRunner

import simengine
from simengine.cli import app
from simengine.runtime.specs import registered
from simengine.strategies import Oedp
from tests.contracts.manual import DOCS, IN_FULL, NOTEBOOKS, PAGES, ROOT, page_id, shortened
from tests.report.conftest import BROWSER

FENCED = re.compile(r"^```([^\n`]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=page_id)


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def unwrapped(code):
    return re.sub(r"[\s,]", "", code)


def install(folder):
    """Put a package on the path, with the entry points that its pyproject.toml declares."""
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    record = folder / f"{project['name'].replace('-', '_')}-{project['version']}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    lines = []
    for group, points in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    sys.path.append(str(folder.resolve()))
    registered.cache_clear()


def run_commands(text):
    for line in text.splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if arguments[:1] == ["figures"] and not (BROWSER and find_spec("kaleido")):
            continue  # The report's own tests say what is missing.
        if program == "simengine":
            # The last --runs counts, and two show as much as hundreds.
            few = ["--runs", "2", "--workers", "1"] if arguments[0] in ("run", "sweep") else []
            result = CliRunner().invoke(app, [*arguments, *few], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
        elif program == "cd":
            os.chdir(arguments[0])
        elif program == "pytest":
            done = subprocess.run(
                [sys.executable, "-m", "pytest", *arguments], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout
        elif program == "pip" and Path(arguments[-1], "pyproject.toml").exists():
            install(Path(arguments[-1]))


def save(language, text):
    if named := re.match(r"# ((?:[\w-]+/)*\w+\.\w+)\n", text):
        Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
        Path(named[1]).write_text(text, "utf-8")
    elif language == "csv":
        Path("site.csv").write_text(text, "utf-8")


@each_page
def test_examples_work(page, tmp_path, monkeypatch, caplog, request):
    request.addfinalizer(registered.cache_clear)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # The other cores are busy, so workers would not pay.
    if not IN_FULL:  # Each of the usual 20 groups is a MILP.
        monkeypatch.setattr(Oedp.__init__, "__defaults__", (3, *Oedp.__init__.__defaults__[1:]))
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(ROOT / "examples", "examples")
    snippets = FENCED.findall(page.read_text("utf-8"))
    for language, text in snippets:
        save(language, text)
    names = {"__name__": "__main__"}
    for language, text in snippets:
        if Path.cwd() != tmp_path:
            save(language, text)
        if language == "python":
            if re.search(r"(?m)^(import simengine$|from simengine import)", text):
                names = {"__name__": "__main__"}
            exec(compile(shortened(text), page.name, "exec"), names)
        elif language == "toml" and "format" in tomllib.loads(text):
            Path("example.toml").write_text(text, "utf-8")
            simengine.load_scenario("example.toml")
        elif language == "py" and page.name == "devices.md":
            assert unwrapped(text) in unwrapped(Path("examples/appliance/appliance.py").read_text("utf-8"))
        elif language == "sh":
            run_commands(text)
    # `simulate` reports failed runs in the log, and raises nothing.
    logged = [record for record in caplog.records if record.name == "simengine"]
    assert not [record.getMessage() for record in logged if record.levelname != "INFO"]


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and not anchor.startswith("simengine."):  # The site's build checks the anchors of names.
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_page_is_in_the_table_of_contents():
    index = DOCS / "index.md"
    listed = [DOCS / path for path in re.findall(r"(?m)^- \[[^\]]+\]\(([^)#]+)\)", prose(index))]
    assert sorted([index, *listed]) == sorted([*PAGES, *NOTEBOOKS])


def test_notebooks_are_saved_without_outputs():
    cells = {page_id(path): json.loads(path.read_text("utf-8"))["cells"] for path in NOTEBOOKS}
    assert [name for name, own in cells.items() if any(cell.get("outputs") for cell in own)] == []
