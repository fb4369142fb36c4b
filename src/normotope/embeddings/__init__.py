"""Bounds on how a set about a trajectory can grow: Theorem 1, and the curvature bound."""
