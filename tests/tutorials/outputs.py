"""Compares the output that a page shows with the real one. `...` stands for any lines, or any part of one."""

import re

_NUMBER = r"[-+]?\d+(?:[.,]\d+)*"
_VARYING = {"latencies": rf"{_NUMBER}(?= ms\b)", "numbers": _NUMBER}
# A terminal has the live view in place of these.
_PROGRESS = re.compile(r"\d+ of \d+ runs done\b")
# Other tests share the machine, which may then miss a link's rate or delay. The timing tests check those.
BUSY_MACHINE = r"(?:link [^:]*: [^;\n]*, not \d|the host was too busy)"


def as_on_an_idle_terminal(output):
    output = re.sub(rf"degraded: {BUSY_MACHINE}.*", "complete", output)
    output = re.sub(rf"warning: \d+ of \d+ runs degraded.*: {BUSY_MACHINE}.*\n", "", output)
    output = re.sub(r", \d+ runs degraded\)", ")", output)  # `compare` repeats what `run` has said
    return "".join(f"{line.rstrip()}\n" for line in output.splitlines() if not _PROGRESS.match(line))


def agrees(shown, real, varies=None):
    wanted, lines = _lines(shown, varies), _lines(real, varies)
    if varies == "numbers":
        return _agrees_in_any_order(wanted, lines)
    pattern = "".join(r"(?:.*\n)*" if _is_gap(line) else _pattern(line) + "\n" for line in wanted)
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in lines)))


def _agrees_in_any_order(wanted, lines):
    for pattern in (_pattern(line) for line in wanted if not _is_gap(line)):
        found = next((line for line in lines if re.fullmatch(pattern, line)), None)
        if found is None:
            return False
        lines.remove(found)
    return not lines or any(map(_is_gap, wanted))


def _lines(text, varies):
    if varies:
        # A column is as wide as its widest number.
        text = re.sub(r"([ ─])\1+", r"\1", re.sub(_VARYING[varies], "#", text))
    return text.strip("\n").splitlines()


def _is_gap(line):
    return line.strip() == "..."


def _pattern(line):
    return ".*".join(map(re.escape, line.split("...")))
