"""The manual: ``sphinx-build -W docs docs/_build``. It needs no network."""

import os
from pathlib import Path

from sphinx_gallery.sorting import ExplicitOrder

import dqp_framework

project = "dqp_framework"
author = copyright = "The dqp_framework developers"
release = dqp_framework.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
suppress_warnings = ["config.cache"]  # the tutorials' order is an object
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

# Without its data the cyclone tutorial exits, which would end the build. It is then shown unrun.
extract = Path(__file__).resolve().parents[2] / "shared/data/cyclones_north_atlantic.csv"
has_cyclones = os.environ.get("DQP_CYCLONES") or extract.exists()

tutorials = (Path(__file__).resolve().parents[1] / "tutorials").glob("*.py")
in_order = sorted((path.name for path in tutorials), key=lambda name: int(name.split("_")[0]))

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$" if has_cyclones else r"(?<!cyclones)\.py$",
    "within_subsection_order": ExplicitOrder(in_order),
    "abort_on_example_error": True,
    "ignore_repr_types": r"matplotlib\.",
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}
