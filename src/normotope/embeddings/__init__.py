"""Differential inequalities that carry a set along the flow."""
