"""Solves convex problems: a kernel that uses their structure, with Clarabel and HiGHS behind it."""

from rebal.solve.convex.prepared import Prepared, is_convex, minimize, minimize_if_convex, probe
from rebal.solve.convex.presolve.stacked import NotConvex

__all__ = ["NotConvex", "Prepared", "is_convex", "minimize", "minimize_if_convex", "probe"]
