"""`python -m agent_node SETTINGS.json` runs the agent in the foreground until SIGTERM."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from agent_node import board
from agent_node.daemon import Daemon
from agent_node.serving.http.server import run
from agent_node.settings import AgentSettings

_M_ARENA_MAX = -8


async def serve(settings: AgentSettings) -> None:
    if board.is_same(settings.marks, board.marks()) is False:
        logging.error(
            "this SD card was deployed in another board, as node %s. Run "
            "`orchestrator deploy` for this board",
            settings.name,
        )
        return
    await Daemon(settings).serve()


def _tune_memory() -> None:
    gc.set_threshold(10_000)  # serving makes no cycles, so the default's searches are wasted
    # glibc gives each thread a heap of its own, and each keeps its peak.
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m agent_node", description="The Edgebed agent.")
    parser.add_argument("settings", type=Path, help="the file that `orchestrator deploy` wrote")
    path = parser.parse_args().settings
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    # The networks are tiny: more threads only cost memory, and fight the server for a small board's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _tune_memory()
    status = 1
    try:
        run(serve(AgentSettings.read(path)))
        status = 0
    except (OSError, ValueError) as error:
        print(f"the agent cannot run: {error}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    # On some Jetsons onnxruntime crashes or hangs while the interpreter shuts down. systemd would then
    # restart an agent that was told to stop, and not restart one that has failed.
    logging.shutdown()
    os._exit(status)


main()
