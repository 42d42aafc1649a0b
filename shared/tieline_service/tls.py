"""TLS for browsers, and between sites. There is no authority: a site trusts only the other's certificate."""

import logging
import ssl
from pathlib import Path

from tieline_core.errors import InputError, Problem
from tieline_service.logs import RareWarnings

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
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    # The certificate is the identity, so a site may change its address freely.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=peer_certificate)
    if server:
        context.sslobject_class = _ExplainingConnection
    return _with_identity(context, identity, None)


def browser_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    return _with_identity(context, certificate, key)


def _with_identity(context: ssl.SSLContext, certificate: Path, key: Path | None) -> ssl.SSLContext:
    source = f"{certificate} with {key}" if key else str(certificate)
    try:
        # An empty password keeps OpenSSL from prompting for one.
        context.load_cert_chain(certificate, key, password="")
        return context
    except ssl.SSLError:
        raise InputError(Problem("is not a PEM certificate with its unencrypted key", source)) from None
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", source)) from None
