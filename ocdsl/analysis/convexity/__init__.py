"""Curvature, the kind of problem that it makes, and the easier problems that can stand in for one."""
