"""Build the manual with: sphinx-build -W docs site."""

import histgof

project = "histgof"
author = "The histgof developers"
copyright = author
release = histgof.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "code"
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = "histgof"
