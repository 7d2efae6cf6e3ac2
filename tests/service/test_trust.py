"""Trust through a certificate authority, with its revocation list."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from service.authority import Authority
from windobs.common.trust import TrustList, UntrustedError
from windobs.errors import InputError


def peer_of(authority, days=30):
    names = [x509.SubjectAlternativeName([x509.DNSName("PLC7")])]
    subject = x509.Name.from_rfc4514_string("CN=plc")
    return authority.sign(subject, Authority().key.public_key(), names, days)


def refusal(folder, certificate, host=None):
    with pytest.raises(UntrustedError) as caught:
        TrustList(folder).check(certificate, host)
    return str(caught.value)


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_an_authority_vouches_until_it_revokes(tmp_path, encoding):
    plant = Authority()
    peer, other = peer_of(plant), peer_of(plant)
    plant.install(tmp_path, other, encoding=encoding)
    TrustList(tmp_path).check_files()
    TrustList(tmp_path).check(peer, "plc7")
    assert "is not issued for plc8" in refusal(tmp_path, peer, "plc8")
    assert "expired on" in refusal(tmp_path, peer_of(plant, days=-1))
    (tmp_path / "other.der").write_bytes(other.public_bytes(Encoding.DER))
    assert "is revoked by 'CN=plant'" in refusal(tmp_path, other)


def test_an_authority_counts_only_with_a_current_list_of_its_own(tmp_path):
    plant, namesake = Authority(), Authority()
    peer = peer_of(plant)
    plant.install(tmp_path, days=-1)
    assert "owes a new revocation list" in refusal(tmp_path, peer)
    namesake.install(tmp_path)
    assert "is not in the trust list" in refusal(tmp_path, peer)
    (tmp_path / "plant.der").write_bytes(plant.certificate.public_bytes(Encoding.DER))
    assert "has no revocation list" in refusal(tmp_path, peer)
    (tmp_path / "peer.der").write_bytes(peer.public_bytes(Encoding.DER))
    TrustList(tmp_path).check(peer, "plc8")
    (tmp_path / "plant.crl").write_bytes(b"\x30\x82")
    with pytest.raises(InputError, match=r"plant\.crl: not a revocation list"):
        TrustList(tmp_path).check_files()


def test_a_revoked_authority_takes_its_peers_with_it(tmp_path):
    root = Authority("root")
    site = Authority("site", root)
    root.install(tmp_path), site.install(tmp_path)
    TrustList(tmp_path).check(peer_of(site))
    root.install(tmp_path, site.certificate)
    assert "has an authority that is revoked by 'CN=root'" in refusal(tmp_path, peer_of(site))


@pytest.mark.parametrize(
    ("keys", "words"), [({"ca": False}, "not in the trust list"), ({"days": -1}, "which expired")]
)
def test_a_plain_peer_or_an_expired_authority_vouches_for_nobody(tmp_path, keys, words):
    signer = Authority(**keys)
    signer.install(tmp_path)
    assert words in refusal(tmp_path, peer_of(signer))
