"""The names of variables that a formula makes several of from one predictor."""

import re

WAVE = re.compile(r"(cyclic\(.*\))\[[12]\]")
"""The cosine or the sine of a cyclic predictor."""
PLACE = re.compile(r"(.*)\[(?:east|north|x|y|z)\]")
"""A coordinate of ``geo(...)`` or of a geometry."""
