"""Installing outside the checkout. pip fetches setuptools to build with, as it does for any user."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def call(*command, cwd, **variables):
    # Under a git hook, GIT_DIR and its like would lead git back to the checkout.
    env = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")} | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def pip(tmp_path_factory):
    """Calls pip with build tools that are fetched once; isolated builds would each fetch their own."""
    tools = tmp_path_factory.mktemp("tools")
    requires = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    call(*PIP, "install", "--no-compile", "--target", tools, *requires, cwd=tools)
    return lambda *words: call(
        *PIP, *words, "--no-deps", "--no-build-isolation", cwd=tools, PYTHONPATH=str(tools)
    )


@pytest.fixture
def source(tmp_path):
    """A copy, as building leaves files behind."""
    copy = tmp_path / "source"
    for name in ("simengine", "strategies", "scenarios"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(source, pip):
    pip("wheel", "--wheel-dir", source.parent, source)
    return next(source.parent.glob("*.whl"))


def git_url(source):
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for command in (("init",), ("add", "."), ("commit", "-m", "Copy")):
        call("git", *settings, *command, cwd=source)
    return f"git+{source.as_uri()}"


def files_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_an_installed_copy_plays_a_bundled_scenario(source, pip, tmp_path):
    target, home = tmp_path / "installed", tmp_path / "home"
    # A user's own folders of these names must not shadow ours.
    for name in ("strategies", "scenarios"):
        (home / name).mkdir(parents=True)
    if shutil.which("git"):
        pip("install", "--no-compile", "--target", tmp_path / "from-git", git_url(source))
    pip("install", "--no-compile", "--target", target, wheel(source, pip))
    if shutil.which("git"):
        assert files_in(tmp_path / "from-git/simengine") == files_in(target / "simengine")
    shutil.rmtree(source, ignore_errors=True)
    assert {path.name for path in target.iterdir() if path.suffix != ".dist-info"} == {"bin", "simengine"}

    # -S skips .pth files, and so the editable install, which would hide whatever the wheel lacks.
    libraries = os.pathsep.join([str(target), *map(sysconfig.get_path, ("purelib", "platlib"))])
    command = (target / "bin" / "simengine", "run", "winter-community", "--runs=1", "--json")
    rows = json.loads(call(sys.executable, "-S", *command, cwd=home, PYTHONPATH=libraries))["strategies"]
    assert list(rows) == ["day-ahead", "joined", "evolutionary", "mpc", "perfect"]
    assert len(list(home.glob("runs/*.h5"))) == 1
    call(sys.executable, "-S", command[0], "new", "mine", cwd=home, PYTHONPATH=libraries)
    assert {path.name for path in (home / "mine").iterdir()} == {
        "scenario.toml",
        "profiles.csv",
        "scenario.schema.json",
        "strategy.py",
    }


def test_nothing_leads_pip_to_the_other_project_of_our_name():
    name = r"(?<![\w./-])simengine(?![\w./-])"
    wrong = re.compile(rf"simengine\[|(pipx?|uv) (install|add)[^`;\n]*{name}|dependencies = \[[^\]]*{name}")
    files = [ROOT / name for name in ("README.md", "pyproject.toml", "Makefile")]
    for folder in ("docs", "simengine", "strategies", "scenarios", "benchmarks"):
        files += [path for path in (ROOT / folder).rglob("*") if path.suffix in (".md", ".py", ".toml")]
    assert [path.name for path in files if wrong.search(path.read_text("utf-8"))] == []
