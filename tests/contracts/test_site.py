"""The manual builds as a site without a warning, and works offline. The build also runs the notebooks."""

import re
import subprocess
import sys

import pytest

from tests.contracts.manual import DOCS, NOTEBOOKS
from tests.contracts.test_public import surface
from tests.report.conftest import browser  # noqa: F401

pytest.importorskip("sphinx")

REMOTE = re.compile(r"""(?:\bsrc=|<link[^>]*\bhref=|url\(|@import )["']?(?:https?:)?//[^\s"')]+""")


def text_of(files):
    return re.sub(r"<[^>]+>", "", "".join(file.read_text("utf-8") for file in files))


def test_the_site(tmp_path, request):
    """One test, so that only one worker builds the site."""
    site = tmp_path / "site"
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", "--tag=short", DOCS, site]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "WARNING" not in done.stderr

    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert [found for file in files for found in REMOTE.findall(file.read_text("utf-8"))] == []

    made = text_of([site / "command-line.html", *site.glob("python/*.html")])
    names = set(re.findall(r"(?m)^    (?:-\w, )?(--[\w-]+|[a-z]\w*)", "\n".join(surface())))
    assert names - set(re.findall(r"--[\w-]+|\w+", made)) == set(), "name these in a docstring"
    assert re.findall(r"BaseModel|FieldInfo|Pydantic|model_(?:config|dump|fields)| at 0x", made) == []

    page = request.getfixturevalue("browser").new_page(offline=True)
    for term in ("state of charge", "unit commitment", "Monte Carlo"):
        page.goto(f"{(site / 'search.html').as_uri()}?q={term}")
        assert "glossary.html#term-" in page.locator("ul.search a").first.get_attribute("href")
        page.wait_for_function("document.querySelector('.search-summary').textContent.includes('finished')")
        assert page.locator("ul.search a[href*='glossary.html']:visible").count() == 1

    for notebook in NOTEBOOKS:
        page.goto((site / notebook.relative_to(DOCS).with_suffix(".html")).as_uri())
        assert page.locator(".plotly-graph-div").count() > 0, notebook.name
        page.wait_for_function("!document.querySelector('.plotly-graph-div:not(:has(.main-svg))')")
