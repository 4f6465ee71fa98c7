"""Every name that a release offered is still there. New names fail nothing, unless they are required."""

import pytest

from harness.requirements import require
from tests.release.fixtures import RELEASES
from tests.release.listing import LISTINGS

REQUIRES = " requires "


def incompatibilities(released, today):
    lost = [f"lost: {line}" for line in released - today if REQUIRES not in line]
    owners = released | {line.partition(REQUIRES)[0] for line in released}
    demands = [line for line in today - released if REQUIRES in line]
    return sorted(lost + [f"new: {line}" for line in demands if line.partition(REQUIRES)[0] in owners])


@pytest.mark.parametrize("listing", LISTINGS)
def test_released_names_are_still_there(listing, tmp_path):
    if listing in ("http", "live-outputs"):
        require("mosquitto")
    today = set(LISTINGS[listing](tmp_path))
    files = [path for release in RELEASES for path in release.folder.glob(f"names/{listing}.txt")]
    assert files
    for path in files:
        found = incompatibilities(set(path.read_text(encoding="utf-8").splitlines()), today)
        assert not found, "\n".join([f"since {path.parents[1].name}:", *found])


def test_every_released_list_is_checked(release):
    assert {path.stem for path in release.folder.glob("names/*")} <= LISTINGS.keys()


def test_only_losses_and_new_demands_are_incompatible():
    released = {"run", "run --out", "run requires --out", "run --jobs"}
    assert incompatibilities(released, {"run", "run --out", "run --jobs", "new", "new requires --in"}) == []
    assert incompatibilities(released, {"run", "run --out", "run requires --seed"}) == [
        "lost: run --jobs",
        "new: run requires --seed",
    ]
