"""As `sitecustomize`, gives the agent a pulse: a datagram on loopback every few milliseconds.

Each pulse passes through the event loop and then a thread, as a batch of records does. So a late one shows
that the process was held up, and the last one shows when it died.
"""

import os
import socket
import sys
import threading
import time

PULSE_SECONDS = 0.005
MARK = b"pulse of "


def _beat(loop):
    outlet, turned = socket.socket(type=socket.SOCK_DGRAM), threading.Event()
    outlet.bind(("127.0.0.1", 0))
    while True:
        outlet.sendto(MARK + b"%d" % os.getpid(), outlet.getsockname())
        time.sleep(PULSE_SECONDS)
        turned.clear()
        loop.call_soon_threadsafe(turned.set)
        turned.wait()


def _beat_once_a_loop_runs():
    import asyncio  # not at the top, where it would slow every other Python on the node

    get_running_loop = asyncio.get_running_loop

    def first_call():
        loop = get_running_loop()
        asyncio.get_running_loop = get_running_loop
        threading.Thread(target=_beat, args=[loop], daemon=True).start()
        return loop

    asyncio.get_running_loop = first_call


if __name__ == "sitecustomize" and "agent_node" in sys.orig_argv:
    _beat_once_a_loop_runs()
