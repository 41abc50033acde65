"""Certificates made for one test run."""

import trustme
from cryptography.hazmat.primitives import serialization


class Authority:
    """PEM files: `ca`, and with their keys a `server` for 127.0.0.1 and a `client` whose key is encrypted."""

    KEY_PASSWORD = "hunter2-key"

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.ca, self.server, self.client = (folder / f"{name}.pem" for name in ("ca", "server", "client"))
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        _write(self.server, authority.issue_cert("127.0.0.1"), serialization.NoEncryption())
        encryption = serialization.BestAvailableEncryption(self.KEY_PASSWORD.encode())
        _write(self.client, authority.issue_cert("client.test"), encryption)


def _write(path, issued, encryption):
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    # Kafka reads only PKCS #8.
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
    path.write_bytes(pem + issued.cert_chain_pems[0].bytes())
