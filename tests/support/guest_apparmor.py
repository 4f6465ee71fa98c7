"""Runs under QEMU: the private broker, confined as on Ubuntu. The argument is where libraries are."""

import json
import os
import subprocess
import sys
from pathlib import Path

# What Ubuntu's profile allows of files, and where it takes additions.
PROFILE = """\
include <tunables/global>
profile mosquitto /usr/sbin/mosquitto {
  include <abstractions/base>
  include <abstractions/nameservice>
  include <abstractions/hosts_access>
  capability setuid setgid,
  /usr/sbin/mosquitto mr,
  /etc/mosquitto/** r,
  /var/log/mosquitto/mosquitto.log w,
  include if exists <local/mosquitto>
}
"""
CONFINE = """
mount -t securityfs securityfs /sys/kernel/security
cp -r /etc/apparmor.d /run/apparmor.d; mount --bind /run/apparmor.d /etc/apparmor.d
cat >/etc/apparmor.d/mosquitto; apparmor_parser -r /etc/apparmor.d/mosquitto
"""
NOBODY = 65534


def start_broker(states, checked):
    from orchestrator.errors import RunError
    from orchestrator.provision.services.broker import PrivateBroker
    from orchestrator.provision.services.daemons import Daemons
    from orchestrator.provision.state import State
    from orchestrator.provision.this_machine import findings

    os.environ["XDG_STATE_HOME"] = str(states)
    state = State.of(Path("/bed.yaml"), emulated=False)
    broker, daemons = PrivateBroker(state, ["a"]), Daemons(state)
    found = {"finding": findings(ssh=False, containers=False)[-1]._asdict()}
    try:
        if checked:
            broker.preflight()
        with state.in_use():
            broker.ensure(None, ["127.0.0.1"], dry_run=False)
            daemons.wait("broker")
        found["label"] = Path(f"/proc/{state.daemons['broker'].process.pid}/attr/current").read_text().strip()
        found["log"] = daemons.log("broker").read_text()
        daemons.stop("broker")
    except RunError as error:
        found["error"] = str(error)
    return found


def as_nobody(*arguments):
    """What it needs is imported by now, so it matters not who may read this Python."""
    reader, writer = os.pipe()
    if not os.fork():
        try:
            os.setgid(NOBODY)
            os.setuid(NOBODY)
            os.write(writer, json.dumps(start_broker(*arguments)).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader) as answer:
        return json.load(answer)


if __name__ == "__main__":
    sys.path.append(sys.argv[1])
    from orchestrator.provision.services.apparmor import enforced_profile

    found = {"unconfined": start_broker(Path("/run/roots"), checked=True)}
    subprocess.run(["sh", "-ec", CONFINE], input=PROFILE, text=True, check=True)
    states = Path("/run/ada's état [1]")
    states.mkdir()
    os.chown(states, NOBODY, NOBODY)
    found |= {"unchecked": as_nobody(states, False), "confined": as_nobody(states, True)}
    found["profiles"] = list({str(enforced_profile("/usr/sbin/mosquitto")) for _ in range(30)})
    remedy = found["confined"]["error"].partition("\n")[2]
    subprocess.run(["sh", "-ec", remedy], stdout=sys.stderr, check=True)
    print(json.dumps({**found, "remedied": as_nobody(states, True)}))
