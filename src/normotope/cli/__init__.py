"""The ``normotope`` command."""

from normotope.cli.run import main

__all__ = ["main"]
