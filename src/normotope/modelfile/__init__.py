"""Model files, in YAML or JSON."""

from normotope.modelfile.model import Model, load_model, parse_model, problem_of

__all__ = ["Model", "load_model", "parse_model", "problem_of"]
