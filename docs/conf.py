"""Sphinx settings. Build with `sphinx-build -W docs build/html`."""

import re
from pathlib import Path

import sktbm

project = "sktbm"
author = "the sktbm developers"
copyright = f"2026, {author}"
release = sktbm.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["examples", "templates"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator",
    # Their docstrings link to labels that only scikit-learn's own manual has.
    "exclude-members": "get_metadata_routing, set_output",
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    # The flights show a report, which is no figure.
    "default_thumb_file": str(Path(__file__).with_name("report.png")),
    "capture_repr": ("_repr_html_",),
}

html_theme = "pydata_sphinx_theme"
html_title = "sktbm"
html_show_sourcelink = False
toc_object_entries_show_parents = "hide"
# Pages with wide tables give up the right sidebar.
html_theme_options = {
    "secondary_sidebar_items": {
        "**": ["page-toc"],
        "guide/accuracy": [],
        "guide/speed": [],
    },
}
html_sidebars = {"index": [], "quickstart": [], "contributing": []}


def expand_links(app, page, source):
    """Show linked tables and examples; plain Markdown can only link to their files."""
    text = re.sub(r"(?m)^\[Table: .+\]\((.+)\)$", r"```{include} \1\n```", source[0])
    source[0] = re.sub(r"examples/(plot_\w+)\.py\)", r"gallery/\1.rst)", text)


def remove_report(app, error):
    """Tidy up after the gallery, which runs the examples in their own folder."""
    Path(app.srcdir, "examples", "flights.html").unlink(missing_ok=True)


def setup(app):
    """Register the hooks above."""
    app.connect("source-read", expand_links)
    app.connect("build-finished", remove_report)
