"""How ``make docs`` builds the manual. Any warning, such as a broken link, fails the build."""

import indexrule

project, release = "indexrule", indexrule.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 4
default_role = "py:obj"  # so that `gittins_index` in a docstring is a link
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
suppress_warnings = ["misc.highlighting_failure"]  # there is no lexer for CSV
html_theme = "furo"
html_title = f"indexrule {release}"
html_show_copyright = False
