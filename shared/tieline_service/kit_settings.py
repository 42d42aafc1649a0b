"""How a kit is run on one machine: the `TIELINE_*` environment variables."""

import ipaddress
import socket
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

from pydantic import AfterValidator, Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from tieline_core.errors import InputError, Problem
from tieline_core.stored import problems_of
from tieline_service import kit as kits
from tieline_service.tls import browser_context

Port = Annotated[int, Field(ge=0, le=65535)]
Host = Annotated[str, AfterValidator(lambda host: host.removeprefix("[").removesuffix("]"))]
S = TypeVar("S", bound=BaseSettings)


class SiteSettings(BaseSettings):
    """How a site is run. `host`, `port` and `tls` describe the listener for people: the API and its page."""

    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, hide_input_in_errors=True)

    kit: Path = Path()
    state: Path | None = None
    host: Host = "127.0.0.1"
    port: Port | None = None
    tls: Literal["auto", "on", "off"] = "auto"
    tls_cert: Path | None = None
    tls_key: Path | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    public_url: str | None = Field(None, pattern=r"^https?://[!-~]+$")
    show_link: bool = False

    token: kits.BearerToken | None = Field(None, repr=False)
    area_urls: dict[int, kits.AreaUrl] = Field(default_factory=dict)
    first_run: bool = False

    operator_token: kits.BearerToken | None = Field(None, repr=False)
    rounds_host: Host = "0.0.0.0"
    rounds_port: Port = kits.ROUNDS_PORT

    def state_directory(self) -> Path:
        return self.state or self.kit / "state"

    def page_port(self, role: str) -> int:
        default = kits.OPERATOR_PORT if role == "area" else kits.COORDINATOR_PORT
        return default if self.port is None else self.port

    def page_token(self, role: str) -> str | None:
        """The names differ, so that a shared environment never gives two sites one token."""
        return self.operator_token if role == "area" else self.token

    def page_tls(self) -> ssl.SSLContext | None:
        """A token crosses a network in the clear only when someone has asked for that."""
        if self.tls_key and not self.tls_cert:
            raise InputError(Problem("needs TIELINE_TLS_CERT as well", field="TIELINE_TLS_KEY"))
        if not self._page_has_tls():
            return None
        return browser_context(self.tls_cert or self.kit / kits.IDENTITY_FILE, self.tls_key)

    def page_url(self, port: int) -> str:
        if self.public_url:
            return self.public_url
        host = _own_address() if self.host in ("0.0.0.0", "::") else self.host
        scheme = "https" if self._page_has_tls() else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"

    def _page_has_tls(self) -> bool:
        if self.tls == "auto":
            return self.tls_cert is not None or not is_loopback(self.host)
        return self.tls == "on"


def page_link(url: str, token: str) -> str:
    """A browser never sends the fragment, so the token reaches no server's log."""
    return f"{url.rstrip('/')}/#token={quote(token, safe='')}"


def _own_address() -> str:
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError:
        return "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_settings(**given: Any) -> SiteSettings:
    return read_environment(SiteSettings, **given)


def read_environment(model: type[S], **given: Any) -> S:
    """The environment, overridden by whatever is given and not None."""
    try:
        return model(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        problems = problems_of(error)
        raise InputError(Problem(p.cause, field=f"TIELINE_{p.field}".upper()) for p in problems) from None
    except SettingsError:
        cause = 'must be JSON, such as {"1": "https://north.example:8443"}'
        raise InputError(Problem(cause, field="TIELINE_AREA_URLS")) from None
