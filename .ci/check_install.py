"""Check an installed copy of the library against the source tree that is named as the argument."""

import importlib.metadata
import importlib.util
import sys
from pathlib import Path

import numpy as np

import dqp_framework as dqp
import dqp_plugins

source, site = Path(sys.argv[1]), Path(dqp.__file__).parents[1]
assert site.is_relative_to(sys.prefix), f"dqp_framework was imported from {site}"

for parent, package in [(source, "dqp_framework"), (source / "plugins", "dqp_plugins")]:
    files = [
        path.relative_to(parent)
        for path in (parent / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    ]
    assert Path(package, "py.typed") in files, f"{package} has no py.typed"
    absent = [str(path) for path in files if not (site / path).exists()]
    assert not absent, f"These files were not installed: {absent}"

assert any(path.name == "LICENSE" for path in importlib.metadata.files("dqp-framework"))

found = {entry.component for entry in dqp.components() if entry.provider == "dqp-framework"}
lost = set(dqp_plugins.dqp_components()) - found
assert not lost, f"These built-ins were not found by entry point: {lost}"

assert not any(map(importlib.util.find_spec, ["geopandas", "pyproj", "shapely"]))
engel = dqp.datasets.engel().assign(lon=175 + np.arange(235) % 11, lat=np.arange(235) % 7)
placed = dqp.fit("foodexp ~ geo(lon, lat)", engel, sampler="laplace", seed=1, progress=False)
surface = placed.surface({"lon": [-178, 182], "lat": [1, 2]}, levels=0.5)
assert "spatial_ref" in surface.coords, "geo() needs the geographic extra to mark a map"
assert surface.isel(lon=0, drop=True).equals(surface.isel(lon=1, drop=True))

assert dqp.load("engel.nc").converged, "The demo's fit has not converged"
assert Path("engel.png").read_bytes().startswith(b"\x89PNG"), "The demo drew no figure"
print(f"Every file and all {len(found)} built-ins are installed in {site}.")
