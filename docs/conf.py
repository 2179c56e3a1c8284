"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``; it needs no network."""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import afm_sm

project = "afm_sm"
release = afm_sm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
default_role = "literal"
toc_object_entries_show_parents = "hide"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"
html_theme = "pydata_sphinx_theme"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
html_title = f"afm_sm {release}"
html_theme_options = {"header_links_before_dropdown": 6, "footer_start": []}
html_sidebars = {page: [] for page in ("getting-started", "upgrading", "contributing")}
html_show_sourcelink = False
html_math_renderer = "mathml"


def _equation(display):
    """Return a visitor that writes MathML, which browsers typeset without fetching a script."""

    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _equation("inline"), _equation("block"))
    docs = Path(__file__).parent
    shutil.copytree(docs.parent / "notebooks", docs / "notebooks", dirs_exist_ok=True)
