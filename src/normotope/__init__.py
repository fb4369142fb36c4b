"""Guaranteed reachable sets of nonlinear ODEs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

# Names load on first use, because importing JAX takes longer than a small model's whole run.
_HOMES = {
    "Box": "geometry.box",
    "InputError": "errors",
    "Model": "modelfile",
    "Normotope": "geometry.normotope",
    "Tube": "tube",
    "UnsupportedOperationError": "errors",
    "estimate": "differentiable",
    "load_model": "modelfile",
    "reach": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'normotope' has no attribute {name!r}")
    return getattr(import_module(f"normotope.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
