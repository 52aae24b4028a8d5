"""How Sphinx builds the manual: `make docs`. Nothing in the site comes from the network."""

import gc
import sys
from importlib.metadata import version as version_of
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
gc.set_threshold(50_000)  # Sphinx makes many objects that stay, so frequent searches for garbage are wasted.

project = html_title = "simengine"
release = version_of("simengine")
extensions = [
    "myst_nb",
    "sphinx.ext.napoleon",
    *(f"docs._site.{name}" for name in ("commands", "contents", "equations", "notebooks", "public_names")),
]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # So that "$5 or $6" stays text.
myst_heading_anchors = 4
smartquotes_action = "D"  # Only dashes: quotes may be copied as code.
highlight_language = "text"

# Docstrings mark code with single backticks, as Markdown does.
default_role = "literal"
napoleon_use_ivar = True
napoleon_custom_sections = ["Returns"]  # As plain text, in which a colon does not mark a type.
add_module_names = False
toc_object_entries_show_parents = "hide"

nb_execution_mode = "force"
nb_execution_in_temp = True  # A notebook must work where a reader has saved it.
nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 300
nb_output_stderr = "warn"
nb_merge_streams = True

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_search_summary = False  # Browsers do not let a local file fetch the excerpts.
html_copy_source = html_show_copyright = html_domain_indices = False
