"""Sphinx's settings."""

project = "sktime-ctrnn"
copyright = "2026, the sktime-ctrnn developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
