"""The manual as a site: `make docs`. Its sources are the whole repository, so links work as they do there."""

import os
import sys
from pathlib import Path

import umbrella_jax

_DOCS = Path(__file__).parent
sys.path.insert(0, str(_DOCS / "_site"))
# The examples inherit these. They show no progress bars, and a kernel is compiled once for all pages.
os.environ["TQDM_DISABLE"] = "1"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_DOCS.parent / "build" / "kernels"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")

project, release = "umbrella_jax", umbrella_jax.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "api_pages",
    "contents",
    "formulas",
]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
nb_custom_formats = {".md": "page_examples.as_notebook"}
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_merge_streams = True
# Dashes only. The quotes in a docstring belong to a string that the reader will type.
smartquotes_action = "D"

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
toc_object_entries = False
maximum_signature_line_length = 90
# Listed like arguments, so that several can share a description.
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
