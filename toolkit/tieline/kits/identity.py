"""A site's key and self-signed certificate."""

import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tieline_core.errors import InputError, Problem
from tieline_core.files import write_atomically
from tieline_core.stored import read_limited
from tieline_service.kit import COORDINATOR_SITE, IDENTITY_FILE, TOKEN_FILE

VALIDITY = timedelta(days=5 * 365)
CLOCK_SKEW = timedelta(days=1)


def new_token() -> str:
    return secrets.token_hex(32)


def write_token(directory: Path) -> None:
    write_atomically(directory / TOKEN_FILE, f"{new_token()}\n".encode())


def write_identity(directory: Path, site: str) -> None:
    write_atomically(directory / IDENTITY_FILE, new_identity(site, datetime.now(UTC)))


def new_identity(site: str, now: datetime) -> bytes:
    """The certificate can sign no other, and only the coordinator's can be used to call a site."""
    key = ec.generate_private_key(ec.SECP256R1())
    # The random part keeps browsers and OpenSSL from confusing two deployments' certificates.
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Tieline {site} {secrets.token_hex(4)}")])
    uses = [ExtendedKeyUsageOID.SERVER_AUTH]
    if site == COORDINATOR_SITE:
        uses.append(ExtendedKeyUsageOID.CLIENT_AUTH)
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), now - CLOCK_SKEW, now + VALIDITY
        )
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(site)]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + secret


def own_certificate(directory: Path) -> str:
    path = directory / IDENTITY_FILE
    pem = read_limited(path)
    try:
        certificate = x509.load_pem_x509_certificate(pem)
    except ValueError:
        cause = "holds no certificate: `tieline kit rotate` makes a new one"
        raise InputError(Problem(cause, str(path))) from None
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def fingerprint(pem: str) -> str:
    """SHA-256, for two owners to compare by telephone."""
    return x509.load_pem_x509_certificate(pem.encode()).fingerprint(hashes.SHA256()).hex(":", 4)


def own_fingerprint(directory: Path) -> str:
    return fingerprint(own_certificate(directory))


def expiry(pem: str) -> datetime:
    return x509.load_pem_x509_certificate(pem.encode()).not_valid_after_utc


def checked_for_pinning(pem: str) -> str:
    """Trusting this certificate must trust its one key, and no key that it might vouch for."""
    try:
        certificate = x509.load_pem_x509_certificate(pem.encode())
        can_sign = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        certificate.verify_directly_issued_by(certificate)
    except Exception:  # a stranger's certificate can fail in many unrelated ways
        raise ValueError("is damaged, or was not made by `tieline kit`") from None
    if can_sign:
        raise ValueError("can sign other certificates, which a site's must not")
    return pem


def refuse_if_expired(pem: str, site: str) -> None:
    if expiry(pem) < datetime.now(UTC):
        raise InputError(f"the certificate of {site} has expired: its owner must run `tieline kit rotate`")
