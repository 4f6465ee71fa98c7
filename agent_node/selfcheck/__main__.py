"""`python -m agent_node.selfcheck SETTINGS.json SECONDS` replays the recordings on its standard input.

Each is a line of base64 of zlib's format, and is answered by a line of JSON, or within SECONDS by SIGALRM.
"""

from __future__ import annotations

import base64
import faulthandler
import json
import os
import signal
import sys
import zlib
from dataclasses import asdict
from functools import partial
from pathlib import Path

from agent_node.control.session import load_models
from agent_node.selfcheck.replay import replay
from agent_node.settings import AgentSettings


def main() -> None:
    settings, seconds = AgentSettings.read(Path(sys.argv[1])), int(sys.argv[2])
    load = partial(load_models, use_onnxruntime=settings.use_onnxruntime, provider=settings.provider)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # libraries print things too
    faulthandler.enable()
    faulthandler.register(signal.SIGALRM, chain=True)
    for line in sys.stdin.buffer:
        signal.alarm(seconds)
        recording = zlib.decompress(base64.b64decode(line))
        outcome = replay(recording, load)
        print(json.dumps(asdict(outcome)), file=answers, flush=True)
    os._exit(0)  # on some Jetsons onnxruntime dies by signal while the interpreter shuts down


main()
