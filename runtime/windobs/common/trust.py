"""Whom an OPC UA client or server trusts: listed certificates, and those of listed authorities."""

import ipaddress
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes

from windobs.common.files import detect_encoding
from windobs.errors import InputError

T = TypeVar("T")
Extension = TypeVar("Extension", bound=x509.ExtensionType)

CERTIFICATE_SUFFIXES = (".der", ".pem", ".crt", ".cer")
REVOCATION_SUFFIXES = (".crl", ".pem", ".der")
MAX_FILE_BYTES = 2**20
_MAX_CHAIN = 5  # Authorities above a peer. It also ends a circle of cross-signed ones.
_PEM_REVOCATIONS = re.compile(rb"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", re.DOTALL)


class UntrustedError(ConnectionError):
    """A peer's certificate is not trusted, is revoked, or is not valid today."""


@dataclass(frozen=True)
class TrustList:
    """A file or a folder of certificates and revocation lists, read anew at each check.

    A peer is trusted if its own certificate is listed, or that of the authority that issued it.
    An authority counts only with a current revocation list, as OPC UA Part 4 asks.
    """

    path: Path

    def check(self, certificate: x509.Certificate, host: str | None = None) -> None:
        """Raise UntrustedError unless `certificate` is trusted and valid today.

        An authority vouches for many computers, so a certificate that is trusted only through one
        must also name `host`, the address at which we reached its holder.
        """
        listed = list(_readable(self.files(), read_certificates))
        lists = list(_readable(self.files(REVOCATION_SUFFIXES), read_revocation_lists))
        own = certificate in listed
        if not own and _issuer(certificate, listed) is None:
            problem = f"is not in the trust list {self.path}"
        else:
            problem = time_problem(certificate) or _chain_problem(certificate, listed, lists, own)
        if not (problem or own or host is None or _names_host(certificate, host)):
            problem = f"is not issued for {host}: use a name that it holds, or list it itself"
        if problem:
            raise UntrustedError(f"{describe(certificate)} {problem}")

    def check_files(self) -> None:
        """Raise InputError if a file holds neither certificates nor revocation lists."""
        for file in self.files(CERTIFICATE_SUFFIXES + REVOCATION_SUFFIXES):
            if file.suffix.lower() == ".crl":
                read_revocation_lists(file)
            elif not list(_readable([file], read_revocation_lists)):
                read_certificates(file)

    def files(self, suffixes: tuple[str, ...] = CERTIFICATE_SUFFIXES) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        return sorted(path for path in self.path.glob("*") if path.suffix.lower() in suffixes)


def describe(certificate: x509.Certificate) -> str:
    """Name a certificate by its subject and its SHA-1 thumbprint, as OPC UA tools do."""
    thumbprint = certificate.fingerprint(hashes.SHA1()).hex()
    return f"certificate {certificate.subject.rfc4514_string()[:80]!r} (thumbprint {thumbprint})"


def time_problem(certificate: x509.Certificate) -> str:
    """Say why a certificate is not valid today; empty if it is."""
    if datetime.now(UTC) > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if datetime.now(UTC) < certificate.not_valid_before_utc:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d}: check the clock"
    return ""


def alternative_names(certificate: x509.Certificate, kind: Any) -> list[Any]:
    """The certificate's subject alternative names of one kind, such as x509.DNSName."""
    names = _extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(kind) if names else []


def read_certificates(path: Path) -> list[x509.Certificate]:
    """Read a DER file, or a PEM file with one or more certificates."""
    data, is_pem = read_der_or_pem(path)
    try:
        if is_pem:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate in DER or PEM form") from None


def read_revocation_lists(path: Path) -> list[x509.CertificateRevocationList]:
    """Read a DER file, or a PEM file with one or more revocation lists."""
    data, is_pem = read_der_or_pem(path)
    load = x509.load_pem_x509_crl if is_pem else x509.load_der_x509_crl
    try:
        return [load(block) for block in _PEM_REVOCATIONS.findall(data) or [data]]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: not a revocation list in DER or PEM form") from None


def read_der_or_pem(path: Path) -> tuple[bytes, bool]:
    """Return a file's bytes, and whether they are PEM, in which case they are plain ASCII."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    text = data.decode(detect_encoding(data), errors="replace")
    if "-----BEGIN" not in text:
        return data, False
    return "\n".join(filter(None, map(str.strip, text.splitlines()))).encode(), True


def _readable(files: list[Path], read: Callable[[Path], list[T]]) -> Iterator[T]:
    for file in files:
        with suppress(InputError):  # A file that is half copied must not lock out other peers.
            yield from read(file)


def _chain_problem(
    certificate: x509.Certificate,
    listed: list[x509.Certificate],
    lists: list[x509.CertificateRevocationList],
    own: bool,
) -> str:
    """Follow the listed authorities upward. A peer that is listed itself need only be unrevoked."""
    subject = certificate
    for _ in range(_MAX_CHAIN):
        if (authority := _issuer(subject, listed)) is None:
            return ""
        key: Any = authority.public_key()
        issued = [c for c in lists if c.issuer == authority.subject and c.is_signature_valid(key)]
        serial, name = subject.serial_number, f"{authority.subject.rfc4514_string()[:80]!r}"
        if any(c.get_revoked_certificate_by_serial_number(serial) is not None for c in issued):
            whom = "is" if subject is certificate else "has an authority that is"
            return f"{whom} revoked by {name}"
        if not own and (problem := time_problem(authority) or _list_problem(issued)):
            return f"depends on the authority {name}, which {problem}"
        subject = authority
    return "" if own else f"has more than {_MAX_CHAIN - 1} authorities above it"


def _list_problem(issued: list[x509.CertificateRevocationList]) -> str:
    if not issued:
        return "has no revocation list in the trust list"
    due = max(c.next_update_utc or datetime.max.replace(tzinfo=UTC) for c in issued)
    return f"owes a new revocation list since {due:%Y-%m-%d}" if due < datetime.now(UTC) else ""


def _issuer(subject: x509.Certificate, listed: list[x509.Certificate]) -> x509.Certificate | None:
    """The listed authority that signed `subject`. Of its renewals, one that is valid today."""
    if subject.issuer == subject.subject:
        return None
    for authority in sorted(listed, key=lambda authority: bool(time_problem(authority))):
        constraints = _extension(authority, x509.BasicConstraints)
        usage = _extension(authority, x509.KeyUsage)
        if constraints and constraints.ca and (usage is None or usage.key_cert_sign):
            with suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
                subject.verify_directly_issued_by(authority)
                return authority
    return None


def _names_host(certificate: x509.Certificate, host: str) -> bool:
    with suppress(ValueError):
        if ipaddress.ip_address(host) in alternative_names(certificate, x509.IPAddress):
            return True
    return host.lower() in map(str.lower, alternative_names(certificate, x509.DNSName))


def _extension(certificate: x509.Certificate, kind: type[Extension]) -> Extension | None:
    try:
        return certificate.extensions.get_extension_for_class(kind).value
    except (x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        return None
