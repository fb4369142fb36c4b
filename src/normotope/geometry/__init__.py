"""Norms and the sets built from them."""

from normotope.geometry.box import Box
from normotope.geometry.normotope import Normotope
from normotope.geometry.norms import Norm, get_norm

__all__ = ["Box", "Norm", "Normotope", "get_norm"]
