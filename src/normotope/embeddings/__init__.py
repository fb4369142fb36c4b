"""Theorem 1's controlled embedding system."""

from normotope.embeddings.controlled import Embedding
from normotope.embeddings.simulation import Trajectory, simulate

__all__ = ["Embedding", "Trajectory", "simulate"]
