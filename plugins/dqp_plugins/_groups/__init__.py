"""Effects of groups and of areas, as a dependence.

A saved fit holds the effects' covariances and solves for the effects again. So the order of the
covariances' parameters and the batches of rows are part of the file format.
"""
