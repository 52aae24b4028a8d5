"""Where the pages of the manual are, in whichever folder each stands, and their short forms."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
NOTEBOOKS = sorted(path for path in DOCS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
IN_FULL = bool(os.environ.get("SIMENGINE_EXAMPLES"))
FEW_RUNS = 6


def shortened(code):
    """The same Python with smaller studies. A few runs take the same way through the code as hundreds."""
    if IN_FULL:
        return code
    code = code.replace('"length": "all"', '"length": "35d"')
    return re.sub(r"\bruns=(\d+)\b", lambda found: f"runs={min(int(found[1]), FEW_RUNS)}", code)


def page_named(name):
    (page,) = (page for page in PAGES if page.name == name)
    return page


def page_id(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")
