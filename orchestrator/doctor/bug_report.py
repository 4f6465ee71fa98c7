"""The one file that `doctor` writes. It holds no secret, so that it can be attached to a bug report."""

import os
import re
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path
from typing import Any

from orchestrator.config.inventory import Inventory
from orchestrator.doctor.check import Check

FORMAT = 1
LIBRARIES = ("edgebed", "numpy", "onnxruntime", "paho-mqtt", "paramiko", "torch")
HIDDEN = "(hidden)"
_WEB_ADDRESS = re.compile(r"(\bhttps?://)(?:[^\s/]*@)?([^\s/?#]*)(\S*)", re.IGNORECASE)


def bug_report(checks: list[Check], inventory: Inventory) -> dict[str, Any]:
    content = {
        "format": FORMAT,
        "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "ok": all(check.status != "failed" for check in checks),
        "versions": {name: _version(name) for name in LIBRARIES},
        "inventory": inventory.model_dump(mode="json", exclude_defaults=True),
        "checks": [asdict(check) for check in checks],
    }
    return {key: _without(value, _passwords(inventory)) for key, value in content.items()}


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _passwords(inventory: Inventory) -> list[str]:
    """Edgebed prints none, but a message may quote what another program said."""
    logins = [inventory.broker, *inventory.broker.logins.values()] if inventory.broker else []
    variables = [login.password_env for login in logins] + [
        inventory.influxdb and inventory.influxdb.token_env
    ]
    return [os.environ[name] for name in variables if name and os.environ.get(name)]


def _without(value: Any, passwords: Iterable[str]) -> Any:
    """Of a web address only the host stays: a token may stand in its login, its path or its query."""
    if isinstance(value, dict):
        return {key: _without(item, passwords) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without(item, passwords) for item in value]
    if not isinstance(value, str):
        return value
    for password in passwords:
        value = re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", HIDDEN, value)
    value = _WEB_ADDRESS.sub(lambda url: url[1] + url[2] + (f"/{HIDDEN}" if url[3].strip("/") else ""), value)
    return value.replace(f"{Path.home()}/", "~/")
