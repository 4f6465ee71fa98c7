"""The origin, and the services of the user's own that an inventory can name."""

import ipaddress
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from agent_node.object_keys import SLICE_SIZE
from orchestrator.config.section import AddedLater, Mistake, Section, UserPath
from orchestrator.config.units import Duration, Size

LEAST_SLICE = 2**16


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _check_web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or url.split() != [url]:
        raise ValueError("this is not a web address. Write it like https://example.org:8443/folder")
    return url


WebAddress = Annotated[str, AfterValidator(_check_web_address)]


class Origin(Section):
    """With neither a folder nor a url, the origin serves files generated from the workload."""

    folder: UserPath | None = None
    url: WebAddress | None = None
    ttl: Annotated[Duration | None, AddedLater] = None  # for responses that state no lifetime
    slice: Annotated[Size, AddedLater] = SLICE_SIZE
    methods: Annotated[Literal["safe", "all"], AddedLater] = "safe"
    ignore_query: Annotated[tuple[str, ...], AddedLater] = ()  # parameters that are no part of a key

    @field_validator("ignore_query", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, written: Any) -> Any:
        return [written] if isinstance(written, str) else written

    @model_validator(mode="after")
    def _is_consistent(self) -> "Origin":
        if self.folder and self.url:
            raise Mistake("an origin is a folder or a url. Remove one", "url")
        if self.methods == "all" and not self.url:
            raise Mistake("only a `url` origin takes other methods. Name one, or remove this key", "methods")
        if self.slice < LEAST_SLICE:
            raise Mistake("a slice has at least 64KiB. Write a larger size", "slice")
        return self


class Login(Section):
    """The password stays in the environment, because inventories are copied into results."""

    username: str | None = None
    password_env: str | None = None


class Broker(Login):
    host: str = Field(pattern=r"^[\w.:-]+$")
    port: int | None = Field(None, ge=1, le=65535)
    tls: bool | None = None
    ca_file: UserPath | None = None  # default: the system's authorities
    prefix: str | None = Field(None, pattern=r"^[^#+$\s][^#+\s]*$")
    logins: dict[str, Login] = Field(default_factory=dict)  # by node; others use the broker's own login

    @property
    def uses_tls(self) -> bool:
        if self.tls is None:
            return self.ca_file is not None or not is_loopback(self.host)
        return self.tls

    @property
    def effective_port(self) -> int:
        return self.port or (8883 if self.uses_tls else 1883)
