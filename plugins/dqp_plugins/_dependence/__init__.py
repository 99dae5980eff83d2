"""How rows depend on each other.

A saved fit holds learned parameters and finds its neighbours again. So the automatic kernel's
parts, the plan of the search and the roughness's weights are all part of the file format.
"""
