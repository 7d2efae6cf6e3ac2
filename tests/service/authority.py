"""A certificate authority for tests."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from windobs.common.trust import read_certificates

NOW, DAY = datetime.now(UTC), timedelta(days=1)


class Authority:
    """Its files in a trust list are `name`.der and `name`.crl."""

    def __init__(self, name="plant", parent=None, ca=True, days=30):
        self.name, self.key = name, ec.generate_private_key(ec.SECP256R1())
        self.subject = x509.Name.from_rfc4514_string(f"CN={name}")
        constraints = [x509.BasicConstraints(ca, None)]
        signer = parent or self
        self.certificate = signer.sign(self.subject, self.key.public_key(), constraints, days)

    def sign(self, subject, key, extensions, days=30):
        builder = x509.CertificateBuilder(self.subject, subject, key, x509.random_serial_number())
        builder = builder.not_valid_before(NOW - 9 * DAY).not_valid_after(NOW + days * DAY)
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())

    def issue(self, path):
        """Replace the self-signed certificate at `path` by one of ours, and return it."""
        (old,) = read_certificates(path)
        kept = [e.value for e in old.extensions if type(e.value) is not x509.AuthorityKeyIdentifier]
        new = self.sign(old.subject, old.public_key(), kept)
        path.write_bytes(new.public_bytes(Encoding.DER))
        return new

    def install(self, folder, *revoked, days=30, encoding=Encoding.DER):
        builder = x509.CertificateRevocationListBuilder(
            self.subject, NOW - 9 * DAY, NOW + days * DAY
        )
        for certificate in revoked:
            entry = x509.RevokedCertificateBuilder(certificate.serial_number, NOW - DAY)
            builder = builder.add_revoked_certificate(entry.build())
        listed = builder.sign(self.key, hashes.SHA256())
        (folder / f"{self.name}.crl").write_bytes(listed.public_bytes(encoding))
        (folder / f"{self.name}.der").write_bytes(self.certificate.public_bytes(Encoding.DER))
