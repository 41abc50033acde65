"""The client's side of a TLS link. The server's certificate and host name are always checked."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from streams.errors import InputError
from streams.security.secret import Secret


@dataclass(frozen=True)
class Tls:
    """The files with which a client sets up TLS, all in PEM format."""

    ca: Path | None = None
    """The certificate authorities to trust. None means the system's."""
    certificate: Path | None = None
    key: Path | None = None
    """The private key of the client certificate. Not needed if the certificate's file holds the key too."""
    key_password: Secret | None = None

    def context(self) -> ssl.SSLContext:
        """Loads the files into an SSL context. Raises `InputError` if one of them cannot be used."""
        if self.key and not self.certificate:
            raise InputError(f"the key {self.key} needs its certificate too")
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError:
            raise InputError(f"{self.ca}: cannot be read as PEM certificates") from None
        if self.certificate:
            # Never None, or OpenSSL would wait at a prompt for an encrypted key's password.
            password = self.key_password.reveal() if self.key_password else ""
            try:
                context.load_cert_chain(self.certificate, self.key, password)
            except (OSError, ValueError):
                raise InputError(
                    f"{self.certificate}: cannot be used; it must be PEM, with its own key and that key's password"
                ) from None
        return context
