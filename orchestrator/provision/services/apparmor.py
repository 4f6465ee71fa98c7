"""Whether AppArmor keeps Mosquitto from a testbed's files, as Ubuntu's profile does, and what allows them.

The profile is the administrator's to change, so Edgebed only says how.
"""

import os
import re
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from emulation.linux.files import write_file
from emulation.supported import Lack

PROFILES = Path("/etc/apparmor.d")
_ENABLED = Path("/sys/module/apparmor/parameters/enabled")


def barred_from(states: Path, mosquitto: str) -> Lack | None:
    """`states` is the folder that holds this user's testbeds."""
    profile = enforced_profile(mosquitto)
    if profile is None or _can_use(states, mosquitto):
        return None
    # In a rule, ? stands for any one byte.
    folder = re.sub(rb"[^\w/. -]", b"?", os.fsencode(os.path.realpath(states))).decode()
    rules = [f'owner "{folder}/*/broker.*" r,', f'owner "{folder}/*/broker.log" w,']
    what = f"AppArmor's profile '{profile}' stops {mosquitto} from reading its settings in {states}"
    file, additions = _files_of(mosquitto)
    if file is None:
        return Lack(what, "Add these rules to that profile, and reload it:\n  " + "\n  ".join(rules))
    add = f"printf '%s\\n' {shlex.join(rules)} | sudo tee -a {shlex.quote(str(additions))}"
    return Lack(what, f"To allow them, run:\n  {add}\n  sudo apparmor_parser -r {shlex.quote(str(file))}")


def enforced_profile(mosquitto: str) -> str | None:
    """Only root may list the profiles, but anyone may see which one a child of theirs gets."""
    with suppress(OSError):
        if _ENABLED.read_text().strip() != "Y":
            return None
        with subprocess.Popen([mosquitto, "-h"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
            assert child.stdout
            child.stdout.read()  # Popen may return before the child has its profile.
            label = Path(f"/proc/{child.pid}/attr/current").read_text()
        if enforced := re.match(r"(.*) \((enforce|kill|mixed)\)", label):
            return enforced[1]
    return None


def _can_use(states: Path, mosquitto: str) -> bool:
    """Tries settings with a mistake, which Mosquitto then names in its log."""
    try:
        states.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=states) as folder:
            settings, log = Path(folder, "broker.conf"), Path(folder, "broker.log")
            write_file(settings, "edgebed_trial true\n")
            with log.open("ab") as output:
                subprocess.run([mosquitto, "-c", settings], stdout=output, stderr=output, timeout=60)
            return b"edgebed_trial" in log.read_bytes()
    except (OSError, subprocess.TimeoutExpired):
        return True  # No fault of AppArmor's: the deploy will name it.


def _files_of(mosquitto: str) -> tuple[Path | None, Path | None]:
    """The profile's file, and the one that it includes for local additions."""
    attached = re.compile(
        rf"^\s*(profile\s+\S+\s+)?{re.escape(os.path.realpath(mosquitto))}\s.*{{", re.MULTILINE
    )
    for file in sorted(PROFILES.glob("*mosquitto")):
        with suppress(OSError):
            text = file.read_text(errors="replace")
            if attached.search(text) and (local := re.search(r"include.*<(local/[\w.-]+)>", text)):
                return file, PROFILES / local[1]
    return None, None
