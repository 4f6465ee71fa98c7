"""Runs a paper's experiments, draws its figures, and judges its claims by one rule."""
