"""Guaranteed reachable sets of nonlinear ODEs."""
