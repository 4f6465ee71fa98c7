"""sshd hands every command to the user's login shell, which may be any, and may never run it."""

import re

from orchestrator.provision.framing import escaped

BYTES_A_WORD = 200  # csh refuses long words
_DECODER = 'set -- "$(printf %b "$@" .)"; exec /bin/sh -c "${1%.}"'
_GUARD = "Let it do so only for interactive logins: in .bashrc, below `case $- in *i*) ;; *) return;; esac`"
_REMEDIES = {
    "password has expired|change your password|password change required": (
        "its password has expired. Log in once with ssh, and choose a new one"
    ),
    "account is currently not available": (
        "its login shell is nologin. Log in as another user, or give this one a shell with `chsh`"
    ),
    "sftp connections only": "this user may use only SFTP. Remove that ForceCommand from its sshd_config",
    "not a terminal|connected to a terminal|no sessions": (
        f"a start-up file or a ForceCommand starts a program that needs a terminal, such as tmux. {_GUARD}"
    ),
}
_ANY_CAUSE = (
    "Check for a ForceCommand in its sshd_config, a command= in authorized_keys, a login shell that "
    "is not a real shell, and a start-up file that waits, exits or starts another program. `ssh "
    "HOST echo ok` must print ok"
)


def for_any_shell(command: str) -> str:
    """What to give `ssh` so that /bin/sh runs this POSIX command, byte for byte, under any login shell."""
    pieces = escaped(command)
    words = ["".join(pieces[at : at + BYTES_A_WORD]) for at in range(0, len(pieces), BYTES_A_WORD)]
    return " ".join([f"exec /bin/sh -c '{_DECODER}' sh", *(f"'{word}'" for word in words)])


def why_nothing_ran(said: str, *, waited_for_input: bool) -> str:
    """The cause and the remedy, from what a login printed in place of running its command."""
    if waited_for_input:
        return f"a start-up file of its login shell reads standard input, which commands need. {_GUARD}"
    for pattern, remedy in _REMEDIES.items():
        if re.search(pattern, said, re.IGNORECASE):
            return remedy
    last = "".join(filter(str.isprintable, "".join(said.strip().splitlines()[-1:])))[-200:]
    return f"its login runs no commands{f' (it says: {last})' if last else ''}. {_ANY_CAUSE}"
