"""Functions as scalar graphs, and their evaluation on numbers and intervals."""
