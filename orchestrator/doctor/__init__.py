"""Finds out whether this machine and each node can carry an experiment."""
