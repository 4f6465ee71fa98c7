"""What real traffic meets on shaped links. The same trials run on each back end; they judge nothing.

Only the standard library and the emulation package are imported, since Python starts slowly under QEMU.
"""

import json
import os
import random
import re
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from statistics import median

from emulation import processes
from emulation.commands import attempt
from emulation.namespaces import entering, inside, namespace_of
from emulation.probes.link_probe import Port, Prober, Responder
from emulation.shaping.shape import CUT, Shape
from emulation.shaping.shaper import DELAY_LINE
from emulation.site import Site
from harness.qemu import PROJECT, run_in_guest

RTTS_MS, RATES_MBIT, LOSSES = (10, 50, 200), (1, 10, 100), (0.02, 0.1)
SEGMENT, FRAME = 1448, 1514
SECRET = "00" * 6
END = b"e"  # a kind of message that the probe does not use


class Wire:
    """Two namespaces, `a` and `b`, and the link between them."""

    def __init__(self, site):
        self.site, self.a, self.b = site, site.process("a"), site.process("b")
        self.to_b = site.hub.address("b")
        with inside(namespace_of(self.b)):
            self.responder = Responder(SECRET, "", 0)
        threading.Thread(target=self.responder.serve, args=[10**6], daemon=True).start()

    def shape(self, forth, back=None):
        self.site.shape({("a", "b"): forth, ("b", "a"): forth if back is None else back})

    def ping(self, count=9, wait=1, to=None):
        """Round trips in ms, by the system's own tool."""
        said = attempt(
            [*entering(self.a), "ping", "-n", f"-c{count}", "-i0.02", "-s16", f"-W{wait}", to or self.to_b]
        )
        return [float(time) for time in re.findall(r"time=([\d.]+)", said.stdout)]

    def probe(self, rate_seconds=0, loss_packets=0):
        """What `measure` would find."""
        with inside(namespace_of(self.a)):
            prober = Prober(SECRET, self.to_b, self.responder.port.socket.getsockname()[1], None)
        with prober.port.socket:
            return prober.measure(2, rate_seconds, loss_packets)

    @contextmanager
    def datagrams(self):
        with inside(namespace_of(self.a)):
            sender = Port(SECRET)
        with inside(namespace_of(self.b)):
            receiver = Port(SECRET)
        with sender.socket, receiver.socket:
            yield sender, receiver, (self.to_b, receiver.socket.getsockname()[1])

    @contextmanager
    def connection(self, port=0, opener="a", acceptor="b"):
        with inside(namespace_of(self.site.process(acceptor))):
            listener = socket.create_server(("", port))
        with inside(namespace_of(self.site.process(opener))):
            sender = socket.create_connection(
                (self.site.hub.address(acceptor), listener.getsockname()[1]), 60
            )
        with listener, sender, listener.accept()[0] as receiver:
            yield sender, receiver


def transfer(sender, receiver, data):
    """Whether `data` arrived whole, and the median rate of its later part in Mbit/s on the wire."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(sender.sendall, data)
        received, marks, got = bytearray(len(data)), [], 0
        while got < len(data):
            got += receiver.recv_into(memoryview(received)[got:])
            if got >= (len(marks) + 1) * len(data) / 12:
                marks.append((time.monotonic(), got))
    rates = [(b - a) / (later - earlier) for (earlier, a), (later, b) in pairwise(marks[len(marks) // 3 :])]
    return received == data, median(rates or [0]) * 8e-6 * FRAME / SEGMENT


def round_trips(wire):
    found = {}
    for rtt in (0, *RTTS_MS):
        wire.shape(Shape(rtt / 2000))
        found[rtt] = {"ping": median(wire.ping()), "probe": 1000 * wire.probe()["rtt"]}
    return found


def pairs(wire):
    """Links that share an end keep their own delays, also where the end is an address of this machine."""
    delays = {"b": 0.002, "c": 0.006, "host-1": 0.010, "host-2": 0.014}
    shapes = {("a", end): Shape(delay) for end, delay in delays.items()}
    wire.site.shape(shapes | {(end, "a"): Shape(2 * delay) for end, delay in delays.items()})
    return [median(wire.ping(5, to=wire.site.hub.address(end))) for end in delays]


def rates(wire):
    found = {}
    for rate in RATES_MBIT:
        wire.shape(Shape(0.005, rate=rate * 1e6))
        with wire.connection() as ends:
            whole, tcp = transfer(*ends, bytes(rate * 40_000))
        # A reading lasts 50 ms, so one pause of a virtual machine can spoil it.
        readings = [wire.probe(rate_seconds=0.05)["outward"]["rate"] / 1e6 for _ in range(3)]
        found[rate] = {"tcp": tcp, "whole": whole, "probe": median(readings)}
    return found


def losses(wire):
    """Only the way from a to b loses."""
    found = {}
    for loss in LOSSES:
        wire.shape(Shape(0.001, loss=loss), Shape(0.001))
        found[loss] = wire.probe(loss_packets=1000)
    return found


def drain(sender, receiver, address):
    """The numbers of the messages still on the link. It keeps order, so they come before a later one."""
    numbers, deadline = [], time.monotonic() + 60
    while time.monotonic() < deadline:
        sender.send(address, END, 0)  # Again and again, since a full queue drops it.
        while message := receiver.receive(time.monotonic() + 0.1):
            if message[1] == END:
                return numbers
            numbers.append(message[2])
    raise TimeoutError("nothing crosses the link")


def fast_long_link(wire):
    """Over 1000 packets are in flight."""
    wire.shape(Shape(0.3, rate=100e6))
    with wire.datagrams() as (sender, receiver, address):
        sender.send_train(address, 1, 1500, True, 7000)
        drain(sender, receiver, address)
        return {"sent": 1500, "arrived": len(receiver.arrivals[1])}


def flooded_slow_link(wire):
    """1000 packets at once are 12 s of this link."""
    wire.shape(Shape(0.005, rate=1e6))
    with wire.datagrams() as (sender, receiver, address):
        sender.send_train(address, 1, 1000, True, 1e6)
        flooded = time.time()
        drain(sender, receiver, address)
        return {"seconds": receiver.arrivals[1][-1] - flooded}


def jitter(wire):
    wire.shape(Shape(0.010, jitter=0.005))
    with wire.datagrams() as (sender, receiver, address):
        for number in range(300):
            sender.send(address, b"p", number)
            time.sleep(0.0002)
        order = drain(sender, receiver, address)
    return {"order": order, "round_trips": wire.ping(60)}


def tcp_under_loss(wire):
    """The holes that the receiver sees in the stream, in segments, and what the sender did about them."""
    wire.shape(Shape(0.001, loss=0.01), Shape(0.001))
    with inside(namespace_of(wire.b)):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
    tap.setsockopt(socket.SOL_SOCKET, 33, 2**26)  # SO_RCVBUFFORCE
    with tap, wire.connection() as (sender, receiver):
        whole, _ = transfer(sender, receiver, random.Random(1).randbytes(2000 * SEGMENT))
        resent = struct.unpack_from("I", sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 104), 100)[0]
        return {"whole": whole, "segments": 2000, "resent": resent, "holes": _holes(tap)}


def _holes(tap):
    holes, expected = [], None
    with suppress(BlockingIOError):
        while head := tap.recv(40, socket.MSG_DONTWAIT):
            length, protocol, sequence, offset = struct.unpack_from("!2xH5xB14xI4xB", head)
            payload = length - 20 - (offset >> 4) * 4
            ahead = 0 if expected is None else (sequence - expected) % 2**32
            if protocol == socket.IPPROTO_TCP and payload and ahead < 2**31:
                holes += [ahead / SEGMENT] if ahead else []
                expected = sequence + payload
    return holes


def echo_ms(sender, receiver):
    """The shortest of a few round trips on a connection."""
    times = []
    for _ in range(5):
        start = time.monotonic()
        sender.sendall(b"?")
        receiver.sendall(receiver.recv(1))
        sender.recv(1)
        times.append(1000 * (time.monotonic() - start))
    return min(times)


def changes(wire):
    """One connection lives through a change of delay, a cut, and its healing."""
    wire.shape(Shape(0.005))
    with wire.connection() as ends:
        found = {"before": echo_ms(*ends)}
        wire.shape(Shape(0.020))
        found["after"] = echo_ms(*ends)
        wire.shape(CUT)
        found["answers_while_cut"] = len(wire.ping(3, wait=1))
        wire.shape(Shape())
        return {**found, "healed": echo_ms(*ends)}


TRIALS = (
    round_trips,
    pairs,
    rates,
    losses,
    fast_long_link,
    flooded_slow_link,
    jitter,
    tcp_under_loss,
    changes,
)


@contextmanager
def wired(backend):
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder, "site"))
        try:
            site.up({}, {}, namespaces=["a", "b", "c"], on_host=["host-1", "host-2"], backend=backend)
            yield Wire(site)
        finally:
            site.down()


def wired_in_guest():
    """Under QEMU, where the site chooses its own back end."""
    processes.PATIENCE_SECONDS = 10**6  # The guest's clock leaps while it waits for the host's disk.
    return wired(None)


def run_trials(wire):
    return {"backend": wire.site.shaper.backend, **{trial.__name__: trial(wire) for trial in TRIALS}}


def on_the_delay_line():
    """In a process of its own, which goes before whatever else the machine is doing."""
    command = [sys.executable, "-m", __name__]
    return json.loads(subprocess.run(command, cwd=PROJECT, stdout=subprocess.PIPE, check=True).stdout)


def on_netem():
    return run_in_guest(__name__, "in-guest")


if __name__ == "__main__":
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -20)
    with wired_in_guest() if sys.argv[1:] == ["in-guest"] else wired(DELAY_LINE) as wire:
        print(json.dumps(run_trials(wire)))
