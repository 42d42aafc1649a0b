"""TLS for listeners: the coordinator's calls, which are pinned, and browsers."""

import logging
import ssl
from pathlib import Path

from tieline_service.logs import RareWarnings
from tieline_service.pinning import load_identity, trusting_only

log = logging.getLogger("tieline.service")

_FLAWS = {9: "is not valid yet: check both sites' clocks", 10: "has expired"}
"""By OpenSSL's verification code."""


def certificate_flaw(error: ssl.SSLCertVerificationError, otherwise: str) -> str:
    return _FLAWS.get(error.verify_code, otherwise)


class _ExplainingConnection(ssl.SSLObject):
    """Lets a caller learn that its certificate was refused.

    asyncio drops a failed handshake without sending OpenSSL's alert, which looks like a network fault.
    Asking for more input makes it send the alert, and a few such turns leave time for it to be read.
    """

    warnings = RareWarnings(log)
    _refusal: ssl.SSLError | None = None
    _turns_left = 8

    def do_handshake(self) -> None:
        if self._refusal is None:
            try:
                return super().do_handshake()
            except ssl.SSLCertVerificationError as error:
                flaw = certificate_flaw(error, "is not the coordinator's")
                self.warnings.warn(f"refused a certificate that {flaw}")
                self._refusal = error
        self._turns_left -= 1
        raise ssl.SSLWantReadError if self._turns_left > 0 else self._refusal


def pinned_context(identity: Path, peer_certificate: str, *, server: bool) -> ssl.SSLContext:
    context = trusting_only(peer_certificate, identity, server=server)
    if server:
        context.sslobject_class = _ExplainingConnection
    return context


def browser_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    load_identity(context, certificate, key)
    return context
