"""Build the manual: sphinx-build -W docs docs/_build"""

import sinespec

project, release = "sinespec", sinespec.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "py:obj"
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
maximum_signature_line_length = 160
html_theme, html_title, html_show_copyright = "furo", "sinespec", False
add_module_names = False
