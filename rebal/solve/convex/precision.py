"""The small numbers that the parts of the convex solver share."""

# A piece nearer than this to an end is on it, as far as a solver can tell. It is the tolerance on rows.
ON_END = 1e-8
# The least value of a square root, where its slope would be endless. A volatility this small is none.
LEAST_RADIUS = 1e-10
# Added to a curvature or a distance that may be zero. Its reciprocal and its square stay far from overflow.
NEGLIGIBLE = 1e-30
# The error of a few operations on doubles, as a share of their size: some fifty times that of one.
FEW_ULPS = 1e-14
