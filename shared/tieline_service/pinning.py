"""TLS between sites. There is no authority: each side trusts exactly one certificate, the other's."""

import ssl
from pathlib import Path

from tieline_core.errors import InputError, Problem


def trusting_only(peer_certificate: str, identity: Path, *, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    # The certificate is the identity, so a site may change its address freely.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=peer_certificate)
    load_identity(context, identity, None)
    return context


def load_identity(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    source = f"{certificate} with {key}" if key else str(certificate)
    try:
        # An empty password keeps OpenSSL from prompting for one.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(Problem("is not a PEM certificate with its unencrypted key", source)) from None
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", source)) from None
