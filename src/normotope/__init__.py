"""Guaranteed reachable sets of nonlinear ODEs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from normotope import _aliases

if TYPE_CHECKING:
    from normotope.api import reach
    from normotope.errors import InputError, UnsupportedOperationError
    from normotope.model import Model, load_model, parse_model
    from normotope.readers.functions.controller import Controller
    from normotope.readers.networks.jax_function import load_network
    from normotope.results.tube import Tube
    from normotope.results.verification import verify
    from normotope.search.estimate import estimate
    from normotope.sets.box import Box
    from normotope.sets.normotope import Normotope

    __version__: str

__all__ = [
    "Box",
    "Controller",
    "InputError",
    "Model",
    "Normotope",
    "Tube",
    "UnsupportedOperationError",
    "estimate",
    "load_model",
    "load_network",
    "parse_model",
    "reach",
    "verify",
]

# Names load on first use, because importing JAX takes longer than a small model's whole run.
_HOMES = {
    "Box": "sets.box",
    "Controller": "readers.functions.controller",
    "InputError": "errors",
    "Model": "model",
    "Normotope": "sets.normotope",
    "Tube": "results.tube",
    "UnsupportedOperationError": "errors",
    "estimate": "search.estimate",
    "load_model": "model",
    "load_network": "readers.networks.jax_function",
    "parse_model": "model",
    "reach": "api",
    "verify": "results.verification",
}


_aliases.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("normotope")
    if name in _aliases.MOVED:
        return import_module(f"normotope.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'normotope' has no attribute {name!r}")
    return getattr(import_module(f"normotope.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
