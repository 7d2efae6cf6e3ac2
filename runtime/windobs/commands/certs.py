"""`windobs certs`: make an OPC UA certificate, its key and an empty trust list."""

import argparse
import json
import re
from pathlib import Path

from windobs.common.self_signed import DEFAULT_DAYS, CertificateFiles, make_certificate
from windobs.common.trust import describe, read_certificates
from windobs.errors import InputError

MAX_DAYS = 36500


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path("certs"), help="where to (default: certs)"
    )
    parser.add_argument("--name", default="windobs", help="of the application and of its files")
    parser.add_argument(
        "--host",
        action="append",
        default=[],
        help="a name or address under which peers reach this computer; may be repeated",
    )
    parser.add_argument("--uri", help="application URI (default: urn:COMPUTER:NAME)")
    parser.add_argument(
        "--days", type=int, default=DEFAULT_DAYS, help="of validity (default: %(default)s)"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing certificate")


def run(args: argparse.Namespace) -> int:
    _check(args)
    files = make_certificate(args.folder, args.name, args.host, args.days, args.uri)
    certificate = read_certificates(files.certificate)[0]
    print(f"Made {describe(certificate)}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    print(f"Give {files.certificate} to each peer, and copy each peer's into {files.trusted}.")
    print('Keys for [publish.opcua], or for an OPC UA [source]:\n\nsecurity = "sign-and-encrypt"')
    for key, path in files._asdict().items():
        print(f"{key} = {json.dumps(str(path.resolve()), ensure_ascii=False)}")
    return 0


def _check(args: argparse.Namespace) -> None:
    if not re.fullmatch(r"\w[\w.-]{0,63}", args.name, re.ASCII):
        raise InputError("--name: use up to 64 letters, digits, dots, dashes and underscores")
    if not 1 <= args.days <= MAX_DAYS:
        raise InputError(f"--days: must be between 1 and {MAX_DAYS}")
    if args.uri is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+", args.uri):
        raise InputError(f"--uri: {args.uri!r} is not a URI such as urn:plant:turbine7:windobs")
    for host in args.host:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}|[\da-fA-F:]*:[\da-fA-F:]+", host, re.A):
            raise InputError(f"--host: {host!r} is not a host name or an IP address")
    files = CertificateFiles.at(args.folder, args.name)
    for path in (files.certificate, files.private_key):
        if path.exists() and not args.force:
            raise InputError(f"{path}: exists, and peers may trust it; --force replaces it")
