"""Sphinx's settings. build.py writes the sources that they apply to."""

import reference

project = html_title = "lifetest"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.viewcode"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 6, "footer_start": [], "show_toc_level": 2}
html_static_path, html_css_files = ["site.css"], ["site.css"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "cache"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
# The notebooks hold their outputs, which `make check-notebooks` tests.
nb_execution_excludepatterns = ["*.ipynb"]

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
# Types link to the pages of results, whose classes are not exported.
numpydoc_xref_param_type = True
numpydoc_xref_ignore = {"optional", "or", "of", "default"}
# numpydoc would link these to Python's own manual, which the build does not fetch.
_PYTHON_TERMS = ("sequence", "iterable", "iterator", "bool", "boolean", "callable", "function")
numpydoc_xref_aliases = {term: term for term in _PYTHON_TERMS} | {
    name: f"{result.__module__}.{name}" for name, result in reference.results().items()
}
