"""Loads the server's TLS certificate and checks bearer tokens."""

import hashlib
import hmac
import ssl
from typing import NoReturn

from pydantic import SecretStr

from streamq.config.server import ServerConfig
from streamq.errors import ConfigError


def tls_context(config: ServerConfig) -> ssl.SSLContext | None:
    """Return the TLS context, or None if no certificate is configured."""
    if not config.tls_cert:
        return None
    cert = config.tls_cert.expanduser()
    key = config.tls_key.expanduser() if config.tls_key else cert
    for setting, path in (("tls_cert", cert), ("tls_key", key)):
        try:
            path.open("rb").close()
        except OSError as error:
            # A key that was pasted in place of its path must not reach the log.
            name = "that file; give a path, not the PEM text" if "-----" in str(path) else path
            raise ConfigError(f"{setting}: cannot read {name}: {error.strerror}.") from None

    def reject_passphrase() -> NoReturn:
        raise ConfigError(f"tls_key: {key} has a passphrase. Remove it with `openssl pkey`.")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, reject_passphrase)
    except ssl.SSLError as error:
        if b"CERTIFICATE-----" not in cert.read_bytes():
            problem = f"tls_cert: {cert} holds no certificate in PEM form"
        elif b"PRIVATE KEY-----" not in key.read_bytes():
            problem = f"tls_key: {key} holds no private key in PEM form; name the key's file"
        elif error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            problem = f"tls_key: {key} is not the key of the certificate {cert}"
        else:
            reason = (error.reason or "damaged PEM").lower().replace("_", " ")
            problem = f"tls_cert: cannot use {cert} with the key {key}: {reason}"
        raise ConfigError(f"{problem}.") from None
    return context


def has_bearer_token(authorization: str, token: SecretStr) -> bool:
    """Return whether the `Authorization` header holds `token`.

    It compares digests in constant time, so that timing does not reveal even the token's length.
    """
    scheme, _, given = authorization.partition(" ")
    same = hmac.compare_digest(_digest(given.strip()), _digest(token.get_secret_value()))
    return same and scheme.lower() == "bearer"


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="backslashreplace")).digest()
