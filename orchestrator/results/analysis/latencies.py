"""Percentiles of any number of latencies."""

import numpy as np

# A bin holds the float32 values that agree in all but their last 10 bits: those within 1 part in 8,192.
_DROPPED_BITS = 10
_LEAST, _GREATEST = np.float32(2**-24), np.float32(2**20)  # seconds
_FIRST_BIN, _LAST_BIN = (int(end.view(np.int32)) >> _DROPPED_BITS for end in (_LEAST, _GREATEST))


class Latencies:
    """Exact ones keep every value. The others keep a histogram, whose size is fixed."""

    def __init__(self, *, exact: bool) -> None:
        self._parts = [np.zeros(0, np.float32)]
        self._bins = None if exact else np.zeros(_LAST_BIN - _FIRST_BIN + 1, np.int64)
        self._count, self._sum = 0, 0.0

    def add(self, seconds: np.ndarray) -> None:
        seconds = seconds[np.isfinite(seconds)]
        self._count += len(seconds)
        self._sum += float(seconds.sum(dtype=float))
        if self._bins is None:
            self._parts.append(seconds)
        else:
            bits = seconds.astype(np.float32).clip(_LEAST, _GREATEST).view(np.int32)
            self._bins += np.bincount((bits >> _DROPPED_BITS) - _FIRST_BIN, minlength=len(self._bins))

    def __add__(self, other: "Latencies") -> "Latencies":
        both = Latencies(exact=True)
        both._parts = self._parts + other._parts
        both._bins = None if self._bins is None or other._bins is None else self._bins + other._bins
        both._count, both._sum = self._count + other._count, self._sum + other._sum
        return both

    def percentiles_ms(self) -> dict[str, float]:
        if not self._count:
            return {}
        if self._bins is None:
            p50, p99 = np.percentile(np.concatenate(self._parts), [50, 99], overwrite_input=True)
        else:
            places = np.array([0.5, 0.99]) * (self._count - 1)
            below, above = self._ranked(np.floor(places)), self._ranked(np.ceil(places))
            p50, p99 = below + (above - below) * (places % 1)
        return {"p50": _ms(p50), "p99": _ms(p99), "mean": _ms(self._sum / self._count)}

    def quantiles_ms(self, shares: list[float]) -> list[float]:
        """Each is the latency nearest to that place."""
        places = np.array([round(share * (self._count - 1)) for share in shares])
        return [_ms(seconds) for seconds in self._ranked(places)] if self._count else []

    def _ranked(self, places: np.ndarray) -> np.ndarray:
        if self._bins is None:
            seconds = np.concatenate(self._parts)
            seconds.sort()
            return seconds[places]
        bins = np.searchsorted(self._bins.cumsum(), places, "right") + _FIRST_BIN
        return (bins << _DROPPED_BITS | 1 << _DROPPED_BITS - 1).astype(np.int32).view(np.float32)


def _ms(seconds: float) -> float:
    return round(float(seconds) * 1000, 4)
