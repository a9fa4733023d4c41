"""How an OPC UA connection is secured. Files and scenarios say only where a secret is, and never what it is."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plantloop.hil.board import BoardError, library

MODES = {"sign-and-encrypt": "SignAndEncrypt", "sign": "Sign"}


@dataclass(frozen=True)
class Security:
    """The other end is trusted only if it has the `peer_certificate`. With the `mode` none, there is no such check."""

    mode: str = "none"
    policy: str = ""
    certificate: Path | None = None
    private_key: Path | None = None
    peer_certificate: Path | None = None
    user: str | None = None
    password_env: str | None = None
    password_file: Path | None = None

    @property
    def advice(self) -> str:
        if self.mode == "none":
            return "Check that it is an OPC UA server, and allows  security: none"
        return (
            f"Check that it offers {self.mode} with {self.policy}, that it trusts our certificate, "
            "and that peer_certificate is its own" + ". Check the user and the password" * bool(self.user)
        )

    def load(self) -> tuple[bytes, bytes, bytes, str]:
        """Our certificate and key, the peer's certificate, all as DER, and the URI that our certificate names."""
        x509 = library("cryptography.x509")
        formats = library("cryptography.hazmat.primitives.serialization")
        own, peer = (
            _parsed(path, "a certificate", x509.load_pem_x509_certificate, x509.load_der_x509_certificate)
            for path in (self.certificate, self.peer_certificate)
        )
        readers = formats.load_pem_private_key, formats.load_der_private_key
        key = _parsed(self.private_key, "a private key without a password", *readers, None)
        if key.public_key() != own.public_key():
            raise BoardError(f"{self.private_key}: it is not the key of {self.certificate}")
        names = (
            found.value for found in own.extensions if isinstance(found.value, x509.SubjectAlternativeName)
        )
        uris = [uri for name in names for uri in name.get_values_for_type(x509.UniformResourceIdentifier)]
        if not uris:
            raise BoardError(f"{self.certificate}: OPC UA needs a URI among its subjectAltName")
        der = formats.Encoding.DER
        secret = key.private_bytes(der, formats.PrivateFormat.PKCS8, formats.NoEncryption())
        return own.public_bytes(der), secret, peer.public_bytes(der), uris[0]

    async def apply_to(self, client: Any) -> None:
        if self.mode != "none":
            own, key, peer, client.application_uri = self.load()
            policy = getattr(library("asyncua.crypto.security_policies"), f"SecurityPolicy{self.policy}")
            mode = library("asyncua.ua").MessageSecurityMode[MODES[self.mode]]
            await client.set_security(policy, own, key, server_certificate=peer, mode=mode)
        if self.user:
            client.set_user(self.user)
            client.set_password(self._password())

    def _password(self) -> str:
        if self.password_file:
            return (
                _bytes_of(self.password_file, "the file that password_file names")
                .decode(errors="replace")
                .rstrip("\r\n")
            )
        if (
            password := os.environ.get(self.password_env or "")
        ) is None:  # which may be the password, by mistake
            raise BoardError("the environment has no variable of the name that password_env gives")
        return password


def _bytes_of(path: Path, called: str = "") -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BoardError(f"{called or path}: cannot read it: {error.strerror}") from None


def _parsed(path: Path | None, what: str, from_pem: Any, from_der: Any, *arguments: object) -> Any:
    assert path
    data = _bytes_of(path)
    try:
        return (from_pem if b"-----BEGIN" in data else from_der)(data, *arguments)
    except (ValueError, TypeError):
        raise BoardError(f"{path}: expected {what}, as PEM or DER") from None
