"""Pieces of the learners of the ICE paper."""
