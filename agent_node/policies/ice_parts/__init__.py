"""Pieces of the `ice` policy."""
