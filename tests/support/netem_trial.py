"""Runs under QEMU: one link with a delay and a rate, on whichever back end the site chooses."""

import json

from emulation.shaping.shape import Shape
from harness.link_trials import echo_ms, transfer, wired_in_guest

if __name__ == "__main__":
    with wired_in_guest() as wire:
        wire.shape(Shape(0.010, rate=5e6), Shape(0.020))
        with wire.connection() as ends:
            rtt, (whole, rate) = echo_ms(*ends), transfer(*ends, bytes(400_000))
        print(json.dumps({"backend": wire.site.shaper.backend, "rtt": rtt, "whole": whole, "rate": rate}))
