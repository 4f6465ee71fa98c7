"""Writes lines through InfluxDB's v2 write API, and nothing else: 3.x has no Flux."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from http import HTTPStatus
from itertools import islice
from pathlib import Path
from typing import Any

from influxdb_client import InfluxDBClient, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from orchestrator.config.influxdb import InfluxDb
from orchestrator.config.inventory import load_inventory
from orchestrator.errors import InputError, RunError
from orchestrator.results.folder import ResultFolder
from orchestrator.results.influxdb.points import lines_of
from orchestrator.results.influxdb.responses import Refusals, Rejection, Setback, judge

BATCH_LINES = 2000
SMALL_BATCH_LINES = 16  # if fewer are too large, one long line is at fault, and not the batch's size
TIMEOUT_SECONDS = 10
EXPORT_RETRIES, FIRST_EXPORT_RETRY, LONGEST_EXPORT_WAIT = 4, 0.5, 600  # times in seconds
MILLISECONDS: Any = WritePrecision.MS  # a string, though the library annotates it otherwise


class Database:
    def __init__(self, settings: InfluxDb, wait: Callable[[Setback, int], None]) -> None:
        """`wait` is told of each setback, and of how many came in a row. It returns to retry, or raises."""
        self.settings = settings
        self.refusals = Refusals(settings.url)
        self.last_answer = 0.0  # when the server last took or refused points, on the monotonic clock
        self._wait = wait
        self._most_lines = BATCH_LINES
        token = os.environ.get(settings.token_env, "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError(
                f"${settings.token_env} is not a valid token, because it has a line "
                "break or a non-ASCII character"
            )
        self._client = InfluxDBClient(
            settings.url,
            token or None,  # type: ignore[arg-type]  # the library's own default
            timeout=TIMEOUT_SECONDS * 1000,
            org=settings.org,
        )
        self._api = self._client.write_api(SYNCHRONOUS)

    def write(self, lines: list[str]) -> None:
        """Returns once each line has been taken, or refused for good and counted in `refusals`."""
        if len(lines) <= self._most_lines:
            rejection = self._send(lines)
            if rejection is None:
                return
            if rejection.kept_the_rest or len(lines) == 1:
                self.refusals.add(rejection, len(lines))
                return
            if rejection.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                self._most_lines = max(len(lines) - 1, SMALL_BATCH_LINES)
        self.write(lines[: len(lines) // 2])
        self.write(lines[len(lines) // 2 :])

    def close(self) -> None:
        self._api.close()
        self._client.close()

    def _send(self, lines: list[str]) -> Rejection | None:
        setbacks = 0
        while isinstance(outcome := self._try(lines), Setback):
            setbacks += 1
            self._wait(outcome, setbacks)
        self.last_answer = time.monotonic()
        return outcome

    def _try(self, lines: list[str]) -> Rejection | Setback | None:
        try:
            self._api.write(self.settings.bucket, record=lines, write_precision=MILLISECONDS)
        except ApiException as error:
            return judge(error, self.settings)
        except (HTTPError, OSError) as error:
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            return Setback(f"InfluxDB at {self.settings.url} does not respond ({cause})")
        return None


def batches(lines: Iterable[str]) -> Iterator[list[str]]:
    remaining = iter(lines)
    while batch := list(islice(remaining, BATCH_LINES)):
        yield batch


def settings_for(folder: ResultFolder, inventory: Path | None) -> InfluxDb:
    settings = load_inventory(inventory).influxdb if inventory else folder.experiment["inventory"]["influxdb"]
    if settings is None:
        remedy = "Add it" if inventory else "Add that key, and pass the inventory with --inventory"
        raise InputError(
            f"{inventory or folder.path}: the inventory has no `influxdb: {{url: ...}}`. {remedy}"
        )
    return InfluxDb.model_validate(settings)


def export_folder(
    folder: ResultFolder, settings: InfluxDb, notice: Callable[[str], None] = lambda _: None
) -> int:
    """Sends every finished run, and returns the number of points. If some were refused, it then raises."""

    def wait(setback: Setback, count: int) -> None:
        seconds = max(setback.retry_after or 0, FIRST_EXPORT_RETRY * 2 ** (count - 1))
        if setback.needs_the_user or count > EXPORT_RETRIES or seconds > LONGEST_EXPORT_WAIT:
            raise RunError(setback.text)
        notice(f"warning: {setback.text}. Trying again in {seconds:g} s")
        time.sleep(seconds)

    count = 0
    with closing(Database(settings, wait)) as database:
        for batch in batches(line for number in sorted(folder.finished) for line in lines_of(folder, number)):
            database.write(batch)
            count += len(batch)
    if database.refusals.count:
        raise RunError(f"sent {count:,} points, but {database.refusals}")
    return count
