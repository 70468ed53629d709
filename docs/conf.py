"""Sphinx builds the site from the Markdown pages, the docstrings and the examples."""

from pathlib import Path

import skdiffusion as sd

HERE = Path(__file__).parent

project = "skdiffusion"
author = "the skdiffusion developers"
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

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"tutorial": []}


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


write_reference()
