"""Lines for a stand-in board's `rc_local` that give it accounts like a real board's, in its own mounts."""

import shlex
import subprocess

PLAIN_PAM = """\
mount -t tmpfs -o mode=755 none /etc/pam.d
printf '%s required pam_unix.so nodelay\\n' auth account session > /etc/pam.d/other
"""


def sudo_rules(rule, log="/run/board/sudo.log"):
    lines = shlex.quote(f"Defaults logfile={log}, loglinelen=0, !syslog, !fqdn\n{rule}")
    return f"{PLAIN_PAM}mount -t tmpfs -o mode=755 none /etc/sudoers.d\necho {lines} > /etc/sudoers.d/pi\n"


def shadow_line(user, password):
    hashing = ["openssl", "passwd", "-6", "-stdin"]
    hashed = subprocess.run(hashing, input=password, capture_output=True, text=True, check=True).stdout
    return f"{user}:{hashed.strip()}:19000::::::\n"
