"""A testbed's own certificate authority, for the private broker's TLS."""

import ipaddress
from datetime import datetime, timezone
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from emulation.linux.files import write_file

# A board without a real-time clock may believe in any date.
VALID = datetime(1970, 1, 1, tzinfo=timezone.utc), datetime(9999, 12, 31, tzinfo=timezone.utc)
PEM = serialization.Encoding.PEM
Key = ec.EllipticCurvePrivateKey


def authority(folder: Path) -> str:
    """The authority's certificate, made on first use."""
    if not (folder / "authority.crt").exists():
        key = _new_key(folder / "authority.key")
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)  # signs, revokes
        draft = _draft("authority", key, key).add_extension(usage, critical=True)
        _sign(
            draft.add_extension(x509.BasicConstraints(True, 0), critical=True), key, folder / "authority.crt"
        )
    return (folder / "authority.crt").read_text()


def certify_broker(folder: Path, addresses: list[str]) -> None:
    authority(folder)
    signer = serialization.load_pem_private_key((folder / "authority.key").read_bytes(), None)
    assert isinstance(signer, Key)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(a)) for a in addresses])
    draft = _draft("broker", _new_key(folder / "broker.key"), signer).add_extension(names, critical=False)
    _sign(draft, signer, folder / "broker.crt")


def _new_key(path: Path) -> Key:
    key = ec.generate_private_key(ec.SECP256R1())
    written = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write_file(path, written.decode())
    return key


def _draft(subject: str, key: Key, signer: Key) -> x509.CertificateBuilder:
    def name(role: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"Edgebed {role}")])

    draft = x509.CertificateBuilder(
        name("authority"), name(subject), key.public_key(), x509.random_serial_number()
    )
    # Python 3.13 refuses a chain without these two.
    draft = draft.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    draft = draft.add_extension(
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
    )
    return draft.not_valid_before(VALID[0]).not_valid_after(VALID[1])


def _sign(draft: x509.CertificateBuilder, signer: Key, path: Path) -> None:
    write_file(path, draft.sign(signer, hashes.SHA256()).public_bytes(PEM).decode())
