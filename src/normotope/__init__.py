"""Guaranteed reachable sets of nonlinear ODEs."""

from normotope.api import reach
from normotope.differentiable import estimate
from normotope.errors import InputError, UnsupportedOperationError
from normotope.geometry.box import Box
from normotope.geometry.normotope import Normotope
from normotope.modelfile import Model, load_model
from normotope.tube import Tube

__all__ = [
    "Box",
    "InputError",
    "Model",
    "Normotope",
    "Tube",
    "UnsupportedOperationError",
    "estimate",
    "load_model",
    "reach",
]
