"""Seeded bytes for objects."""

from random import Random

KIB, MIB = 1024, 1024 * 1024


def content(size, seed=0):
    return Random(f"{seed}/{size}").getrandbits(8 * size + 8).to_bytes(size + 1, "little")[:size]
