"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import afm_sm

project = "afm_sm"
release = afm_sm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_theme_options = {"page_width": "1150px"}
