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

    folder: UserPath | None = Field(
        None, description="Edgebed starts an origin server that serves the files in this folder."
    )
    url: WebAddress | None = Field(
        None,
        description="The nodes fetch from the existing web server at this address. An origin has a `folder` "
        "or a `url`, but not both.",
    )
    ttl: Annotated[Duration | None, AddedLater] = Field(
        None,
        description="A response that states no lifetime stays fresh for this long. By default, it stays "
        "fresh for a tenth of the file's age.",
    )
    slice: Annotated[Size, AddedLater] = Field(
        SLICE_SIZE, description="Files larger than this are cached in slices of this size."
    )
    methods: Annotated[Literal["safe", "all"], AddedLater] = Field(
        "safe",
        description="With `all`, agents pass POST, PUT, DELETE and the other methods on to a `url` origin. "
        "With `safe`, they accept only GET, HEAD and OPTIONS.",
    )
    ignore_query: Annotated[tuple[str, ...], AddedLater] = Field(
        (),
        description="These query parameters reach the origin, but are not part of the cache key. A final "
        "`*` in a name matches any ending.",
    )

    @field_validator("ignore_query", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, written: Any) -> Any:
        return [written] if isinstance(written, str) else written

    @model_validator(mode="after")
    def _is_consistent(self) -> "Origin":
        if self.folder and self.url:
            raise Mistake(
                "an origin has either a `folder` or a `url`, but not both. Remove one of them", "url"
            )
        if self.methods == "all" and not self.url:
            raise Mistake(
                "only an origin with a `url` accepts methods other than GET and HEAD. Add "
                "a `url`, or remove this key",
                "methods",
            )
        if self.slice < LEAST_SLICE:
            raise Mistake("a slice must be at least 64KiB. Write a larger size", "slice")
        return self


class Login(Section):
    """A broker login. The password stays in the environment, because inventories are copied into results."""

    username: str | None = Field(None, description="This is the user name for the broker.")
    password_env: str | None = Field(
        None, description="This is the name of the environment variable that contains the password."
    )


class Broker(Login):
    """An existing MQTT broker, which Edgebed uses instead of starting its own."""

    host: str = Field(pattern=r"^[\w.:-]+$", description="This is the broker's host name or IP address.")
    port: int | None = Field(
        None,
        ge=1,
        le=65535,
        description="This is the broker's port. The default is 8883 with TLS, and 1883 without.",
    )
    tls: bool | None = Field(
        None,
        description="This says whether connections use TLS. By default they do, unless the host is loopback "
        "and there is no `ca_file`.",
    )
    ca_file: UserPath | None = Field(
        None,
        description="The broker's certificate is verified against the certificate authorities in this file. "
        "By default, the system's authorities are used.",
    )
    prefix: str | None = Field(
        None,
        pattern=r"^[^#+$\s][^#+\s]*$",
        description="Every MQTT topic starts with this prefix. The default is `edgebed/` followed by the "
        "testbed's id.",
    )
    logins: dict[str, Login] = Field(
        default_factory=dict,
        description="This maps a node's name to a login of its own. The other nodes use the broker's "
        "`username` and `password_env`.",
    )

    @property
    def uses_tls(self) -> bool:
        if self.tls is None:
            return self.ca_file is not None or not is_loopback(self.host)
        return self.tls

    @property
    def effective_port(self) -> int:
        return self.port or (8883 if self.uses_tls else 1883)
