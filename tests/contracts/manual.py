"""Where the pages of the manual are, in whichever folder each stands."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
NOTEBOOKS = sorted(path for path in DOCS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def page_named(name):
    (page,) = (page for page in PAGES if page.name == name)
    return page


def page_id(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")
