"""Settings for publishing reports."""

import re
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, SecretStr, model_validator

from streamq.config.section import Duration, Secret, Section


def split_address(address: str) -> tuple[str, int]:
    """Split `HOST:PORT` or `[IPV6]:PORT`. An empty host means every interface."""
    host, colon, port = address.rpartition(":")
    if not colon or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"{address!r} is not an address; write it like 127.0.0.1:9464")
    return host.strip("[]") or "0.0.0.0", int(port)


def _check_address(address: str) -> str:
    split_address(address)
    return address


def _check_token(token: SecretStr) -> SecretStr:
    """Refuse an empty token too, so that an unset variable cannot turn authentication off."""
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("should be one or more ASCII letters, digits or signs, with no spaces")
    return token


def _check_url(url: SecretStr) -> SecretStr:
    """The message never shows the URL, as those of `urlsplit` may."""
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or " " in text or not text.isprintable():
        raise ValueError("should be a URL such as https://example.com/hook, with no spaces")
    return url


class ServerConfig(Section):
    listen: Annotated[str, AfterValidator(_check_address)] = "127.0.0.1:9464"
    otlp_listen: Annotated[str, AfterValidator(_check_address)] | None = None
    """Where to receive OTLP over HTTP, in place of reading Kafka."""
    interval: Duration = 5.0
    """The time between reports."""
    http_token: Annotated[Secret, AfterValidator(_check_token)] | None = None
    """If set, every route but /healthz and /readyz needs it as a bearer token."""
    tls_cert: Path | None = None
    """A PEM file with the server's certificate chain. Setting it turns TLS on."""
    tls_key: Path | None = None
    """A PEM file with the private key, unless that is in `tls_cert`."""
    webhook: Annotated[Secret, AfterValidator(_check_url)] | None = None
    """A URL to which `streamq run` posts each change of decision."""

    @model_validator(mode="after")
    def _check_key_has_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key is set without tls_cert; set both to turn TLS on")
        return self
