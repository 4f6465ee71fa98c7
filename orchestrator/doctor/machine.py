"""Checks the machine that the orchestrator runs on."""

import importlib.util
import shutil
from collections.abc import Iterator
from pathlib import Path

from orchestrator.config.inventory import Inventory
from orchestrator.doctor.check import THIS_MACHINE, Check
from orchestrator.network.placement import Placement, Placements
from orchestrator.provision.this_machine import findings

LEAST_FREE_BYTES = 2**30


def check_machine(inventory: Inventory, placements: Placements) -> Iterator[Check]:
    used = set(placements.values())
    needs = {"ssh": Placement.REMOTE in used, "containers": Placement.EMULATED in used}
    for each in findings(broker=inventory.broker is None, **needs):
        yield Check(THIS_MACHINE, each.name, "ok" if each.ok else "failed", each.found, each.remedy)
    if importlib.util.find_spec("torch") is None:
        yield Check(THIS_MACHINE, "torch", "failed", "it is not installed", "Run `make install`")
    free = shutil.disk_usage(Path.cwd()).free
    found = f"{free / 2**30:.1f} GiB are free in this folder"
    if free < LEAST_FREE_BYTES:
        yield Check(
            THIS_MACHINE, "disk", "warning", found, "Free some disk space for results, or put them elsewhere"
        )
    else:
        yield Check(THIS_MACHINE, "disk", "ok", found)
