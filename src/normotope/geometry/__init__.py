"""Norms and the sets built from them."""
