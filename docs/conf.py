"""Sphinx builds the site from the Markdown pages, the docstrings and the examples."""

import logging
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import skdiffusion as sd

HERE = Path(__file__).parent

project = "skdiffusion"
author = "The skdiffusion developers"
copyright = f"2026, {author}"
release = sd.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # docstrings quote Python strings
templates_path = ["templates"]
exclude_patterns = ["templates"]

autodoc_typehints = "none"  # the docstrings give types, with their units
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}
# Keeps the notice about compiling out of the examples' output.
logging.getLogger("skdiffusion").setLevel(logging.ERROR)

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"tutorial": [], "benchmarks": [], "contributing": []}
html_theme_options = {"navbar_align": "left", "navbar_persistent": ["search-button"]}
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"


def write_reference() -> None:
    """List every public name, so that the reference cannot miss one."""
    modules = [getattr(sd, name) for name in sd.__all__ if name in sd._SUBMODULES]
    lines = ["Reference", "========="]
    for module in [sd, *modules]:
        lines += ["", module.__name__, "-" * len(module.__name__), ""]
        lines += [f".. currentmodule:: {module.__name__}", ""]
        lines += [".. autosummary::", "   :toctree:", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in module.__all__ if name not in sd._SUBMODULES]
    (HERE / "reference").mkdir(exist_ok=True)
    (HERE / "reference" / "index.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write an equation as MathML, which a browser shows without fetching a script."""
    is_block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Run before Sphinx reads the pages."""
    write_reference()
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
