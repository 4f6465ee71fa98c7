"""Writes lines through InfluxDB's v2 write API, and nothing else: 3.x has no Flux."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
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

BATCH_LINES = 2000
TIMEOUT_SECONDS = 10
MILLISECONDS: Any = WritePrecision.MS  # a string, though the library annotates it otherwise


class Database:
    def __init__(self, settings: InfluxDb) -> None:
        self.settings = settings
        token = os.environ.get(settings.token_env, "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"${settings.token_env} is no token: it has a line break or a non-ASCII letter")
        self._client = InfluxDBClient(
            settings.url,
            token or None,  # type: ignore[arg-type]  # the library's own default
            timeout=TIMEOUT_SECONDS * 1000,
            org=settings.org,
        )
        self._api = self._client.write_api(SYNCHRONOUS)

    def write(self, lines: list[str]) -> None:
        """Returns once the server has taken them all."""
        url = self.settings.url
        try:
            self._api.write(self.settings.bucket, record=lines, write_precision=MILLISECONDS)
        except ApiException as error:
            remedy = {
                401: f"Put a token in ${self.settings.token_env}",
                403: f"Put a token that may write to the bucket in ${self.settings.token_env}",
                404: "Check `org` and `bucket`; the server must have the v2 write API",
            }.get(error.status, str(error.message or "")[:200].strip() or "See its log")
            raise RunError(f"InfluxDB at {url} answered {error.status} {error.reason}. {remedy}") from None
        except (HTTPError, OSError) as error:
            cause = getattr(error.__cause__, "strerror", None) or type(error).__name__
            raise RunError(f"InfluxDB at {url} does not answer ({cause})") from None

    def close(self) -> None:
        self._api.close()
        self._client.close()


def batches(lines: Iterable[str]) -> Iterator[list[str]]:
    remaining = iter(lines)
    while batch := list(islice(remaining, BATCH_LINES)):
        yield batch


def settings_for(folder: ResultFolder, inventory: Path | None) -> InfluxDb:
    settings = load_inventory(inventory).influxdb if inventory else folder.experiment["inventory"]["influxdb"]
    if settings is None:
        remedy = "Add it" if inventory else "Name one that has with --inventory"
        raise InputError(
            f"{inventory or folder.path}: the inventory has no `influxdb: {{url: ...}}`. {remedy}"
        )
    return InfluxDb.model_validate(settings)


def export_folder(folder: ResultFolder, settings: InfluxDb) -> int:
    """Sends every finished run, and returns the number of points."""
    count = 0
    with closing(Database(settings)) as database:
        for batch in batches(line for number in sorted(folder.finished) for line in lines_of(folder, number)):
            database.write(batch)
            count += len(batch)
    return count
