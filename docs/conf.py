"""Sphinx's settings. Build the manual with: sphinx-build -W docs build/manual"""

import sys
from pathlib import Path

import annuitas

sys.path.insert(0, str(Path(__file__).parent / "site"))

project, release = "annuitas", annuitas.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "manual",
]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = "annuitas"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
