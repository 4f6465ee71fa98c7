"""Run by tests/release/write-fixtures, with a release's packages first on the path."""

import sys
import tempfile
from pathlib import Path

import orchestrator
from tests.release.listing import LISTINGS
from tests.release.writing import results, testbeds

assert orchestrator.__file__.startswith("/srv/edgebed/"), orchestrator.__file__
target = Path(sys.argv[1])
for folder in ("expected", "names"):
    (target / folder).mkdir()
for write in [*results.WRITERS, *testbeds.WRITERS]:
    print(write.__name__, flush=True)
    write(target)
for name, listing in LISTINGS.items():
    print(name, flush=True)
    lines = sorted(set(listing(Path(tempfile.mkdtemp(dir=".")).absolute())))
    (target / "names" / f"{name}.txt").write_text("".join(f"{line}\n" for line in lines))
