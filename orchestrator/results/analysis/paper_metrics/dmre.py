"""The access cost and delay of the DMRE paper, with the radio parameters of its section VI-A."""

from functools import cache, partial

import numpy as np

from orchestrator.config.workload import Vehicles
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import Metric

CELL_RADIUS_M = 200
POWER_DBM, NOISE_DBM = 38, -95
RADIO_MHZ, FIBRE_MHZ = 10, 20
RADIO_PRICE, FIBRE_PRICE = 0.005, 0.009  # for one MHz for one second
# The paper gives neither. These are an LTE terminal's power, and the least distance in urban micro cells.
VEHICLE_POWER_DBM, NEAREST_M = 23, 10
LAYOUTS, MOST_INTERFERERS = 4000, 500  # more vehicles than this are drawn as this many, of more power


def _received_mw(power_dbm: float, distance_m: np.ndarray) -> np.ndarray:
    return 10 ** ((power_dbm - 30.6 - 36.7 * np.log10(distance_m)) / 10)


def radio_rate(distance_m: np.ndarray, interference_mw: np.ndarray | float = 0.0) -> np.ndarray:
    """Eq. 2, in bits a second."""
    ratio = _received_mw(POWER_DBM, distance_m) / (10 ** (NOISE_DBM / 10) + interference_mw)
    return RADIO_MHZ * 1e6 * np.log2(1 + ratio)


def interference_mw(interferers: int, cells: int) -> np.ndarray:
    """The sum of eq. 2 at one roadside unit, for random layouts of vehicles in cells along a ring road."""
    random, drawn = np.random.default_rng(0), min(interferers, MOST_INTERFERERS)
    shape = LAYOUTS, drawn
    centres = 2 * CELL_RADIUS_M * (random.integers(cells, size=shape) - cells // 2)
    offsets = CELL_RADIUS_M * np.sqrt(random.random(shape)) * np.exp(2j * np.pi * random.random(shape))
    received = _received_mw(VEHICLE_POWER_DBM, np.abs(centres + offsets).clip(NEAREST_M))
    return received.sum(1) * interferers / max(drawn, 1)


@cache
def radio_seconds_per_byte(interferers: int = 0, cells: int = 1) -> float:
    """The mean over a vehicle that is anywhere in the cell with equal chance, and over the others' places."""
    distances = np.arange(CELL_RADIUS_M) + 0.5
    rates = radio_rate(distances[:, None], interference_mw(interferers, cells) if interferers else 0.0)
    return float(np.average((8 / rates).mean(1), weights=distances))


def cost_of(radio_seconds: float, fibre_seconds: float) -> float:
    """Eq. 3 for 1,000 requests, over each link that they use: bandwidth times delay times price."""
    return 1000 * (RADIO_MHZ * radio_seconds * RADIO_PRICE + FIBRE_MHZ * fibre_seconds * FIBRE_PRICE)


def _mean_delays(measured: Measured, interfered: bool) -> tuple[float, float]:
    """Seconds on the radio link, and on fibre, where the paper takes a link's delay as constant."""
    workload = measured.run.playbook.workload
    vehicles = (workload and workload.vehicles) or Vehicles.model_validate({})
    per_byte = radio_seconds_per_byte((vehicles.count - 1) * interfered, len(measured.cluster))
    radio = measured.served_bytes / measured.served * per_byte
    return radio, measured.link_requests.weighted(measured.cluster.links.rtt) / measured.served


def access_cost(measured: Measured, interfered: bool = False) -> float | None:
    """Unless `interfered`, each vehicle has a channel of its own."""
    return cost_of(*_mean_delays(measured, interfered)) if measured.served else None


def access_delay_ms(measured: Measured, interfered: bool = False) -> float | None:
    return 1000 * sum(_mean_delays(measured, interfered)) if measured.served else None


METRICS = [
    Metric("access_cost", "Access cost per 1,000 requests", compute=access_cost),
    Metric("access_delay_ms", "Delay with the radio link", "ms", compute=access_delay_ms),
    Metric(
        "interfered_access_cost",
        "Access cost with interference",
        compute=partial(access_cost, interfered=True),
    ),
    Metric(
        "interfered_access_delay_ms",
        "Delay with interference",
        "ms",
        compute=partial(access_delay_ms, interfered=True),
    ),
]
