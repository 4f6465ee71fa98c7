"""Runs a script as root on a machine behind a shell: as its root, or through sudo."""

from collections.abc import Callable

from emulation.commands import EmulationError

RunCommand = Callable[[str, str], tuple[int, str, str]]  # (command, input) -> (status, output, errors)

_NO_SUDO, _NO_PASSWORD, _REFUSED = range(81, 84)
# The password is the first line of input, and printf is built in, so it is in no command line.
# It is tried alone first: sudo would take the script's lines for further tries, and lock the account.
# Root's shell skips to `begin`, in case sudo does not read the password after all.
_COMMAND = f"""\
unset secret; IFS= read -r secret
[ "$(id -u)" = 0 ] && exec sh -s
command -v sudo >/dev/null || exit {_NO_SUDO}
sudo -n sh -c : 2>/dev/null && exec sudo -n sh -s
[ -n "$secret" ] || exit {_NO_PASSWORD}
printf '%s\\n' "$secret" | LC_ALL=C sudo -kS -p '' sh -c : || exit {_REFUSED}
{{ printf '%s\\n' "$secret" 'begin script'; cat; }} |
sudo -kS -p '' sh -c 'while read -r line; do [ "$line" = "begin script" ] && exec sh -s; done'"""


class SudoRefusal(EmulationError):
    """sudo wants a password, and was given none or a wrong one."""

    def __init__(self, had_password: bool) -> None:
        super().__init__("sudo refuses the password" if had_password else "sudo wants a password")
        self.had_password = had_password


def run_as_root(shell: RunCommand, script: str, password: str = "") -> tuple[int, str, str]:
    status, output, errors = shell(_COMMAND, f"{password}\n{script}")
    if status == _NO_SUDO:
        raise EmulationError("it has no sudo. Install that, or log in as root")
    is_wrong = "incorrect" in errors.lower() or "try again" in errors
    if status == _NO_PASSWORD or (status == _REFUSED and is_wrong):
        raise SudoRefusal(had_password=status == _REFUSED)
    if status == _REFUSED:
        said = "".join(errors.strip().splitlines()[:1])
        raise EmulationError(f"sudo does not let this user run sh ({said}). Add the user to the group sudo")
    return status, output, errors
