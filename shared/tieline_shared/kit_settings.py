"""How a kit is run on one machine: the `TIELINE_*` environment variables."""

import ipaddress
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from tieline_shared.errors import InputError, Problem
from tieline_shared.kit import IDENTITY_FILE, ROUNDS_PORT, AreaUrl, BearerToken
from tieline_shared.service.tls import browser_context
from tieline_shared.stored import problems_of

Port = Annotated[int, Field(ge=0, le=65535)]


class Settings(BaseSettings):
    """`host`, `port` and `tls` describe the listener for people: the API and its page."""

    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, hide_input_in_errors=True)

    kit: Path = Path()
    state: Path | None = None
    host: str = "127.0.0.1"
    port: Port | None = None
    tls: Literal["auto", "on", "off"] = "auto"
    tls_cert: Path | None = None
    tls_key: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    public_url: str | None = Field(None, pattern=r"^https?://[!-~]+$")
    show_link: bool = False

    token: BearerToken | None = Field(None, repr=False)
    area_urls: dict[int, AreaUrl] = Field(default_factory=dict)
    first_run: bool = False

    operator_token: BearerToken | None = Field(None, repr=False)
    rounds_host: str = "0.0.0.0"
    rounds_port: Port = ROUNDS_PORT

    def state_directory(self) -> Path:
        directory = self.state or self.kit / "state"
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        return directory

    def page_tls(self) -> ssl.SSLContext | None:
        """A token crosses a network in the clear only when someone has asked for that."""
        if self.tls_key and not self.tls_cert:
            raise InputError(Problem("needs TIELINE_TLS_CERT as well", field="TIELINE_TLS_KEY"))
        if self.tls == "off" or (self.tls == "auto" and not self.tls_cert and _is_loopback(self.host)):
            return None
        return browser_context(self.tls_cert or self.kit / IDENTITY_FILE, self.tls_key)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_settings(**given: Any) -> Settings:
    """The environment, overridden by whatever is given and not None."""
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        problems = problems_of(error)
        raise InputError(Problem(p.cause, field=f"TIELINE_{p.field}".upper()) for p in problems) from None
    except SettingsError:
        cause = 'must be JSON, such as {"1": "https://north.example:8443"}'
        raise InputError(Problem(cause, field="TIELINE_AREA_URLS")) from None
