"""The `influxdb` section of an inventory."""

from urllib.parse import urlsplit

from pydantic import Field, field_validator

from orchestrator.config.section import Mistake, Section


class InfluxDb(Section):
    """An InfluxDB server. The token stays in the environment, because inventories are copied into results."""

    url: str = Field(description="This is the address of a server that has InfluxDB's v2 write API.")
    org: str = Field(
        "edgebed", min_length=1, description="Metrics are written to this organisation, which must exist."
    )
    bucket: str = Field(
        "edgebed", min_length=1, description="Metrics are written to this bucket, which must exist."
    )
    token_env: str = Field(
        "INFLUXDB_TOKEN",
        description="This is the name of the environment variable that contains the token. If the variable "
        "is not set, no token is sent.",
    )

    @field_validator("url")
    @classmethod
    def _is_a_plain_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise Mistake("a login or query in the url would be copied into results. Use `token_env`")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise Mistake(f"'{url}' is not a valid address. Write it like http://localhost:8086")
        return url.rstrip("/")

    @field_validator("token_env")
    @classmethod
    def _is_a_variable(cls, name: str) -> str:
        if not name.isidentifier():
            raise Mistake("give the name of the environment variable that holds the token, not the token")
        return name
