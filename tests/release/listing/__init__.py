"""Lists the public names of the Edgebed that is imported, one fact a line.

Run on a release, a listing writes that release's names/NAME.txt. Run on today's code, it must give
every one of those lines again. Each takes an empty folder to work in.
"""

from tests.release.listing.commands import commands
from tests.release.listing.file_keys import file_keys
from tests.release.listing.http import http
from tests.release.listing.outputs import live_outputs, simulated_outputs
from tests.release.listing.python_names import python_names

LISTINGS = {
    "commands": commands,
    "file-keys": file_keys,
    "http": http,
    "live-outputs": live_outputs,
    "python": python_names,
    "simulated-outputs": simulated_outputs,
}
