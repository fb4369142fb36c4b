"""Expressions and specs as people type them, turned into graphs without running any as code."""

from normotope.expressions.scope import Scope
from normotope.expressions.spec import parse_spec

__all__ = ["Scope", "parse_spec"]
