"""Logs in with SASL/OAUTHBEARER, with a token from AWS's signer, a file or a command.

confluent-kafka 2.16 calls `oauth_cb` on each client's own background thread, so a client that is
never polled still gets new tokens. It calls once from the constructor, and again when 80% of the
lifetime that the callback gave has passed. The constructor checks for the first token once a
second, so it takes a second, and it fails if ten pass without one. An exception from the callback
is discarded, and so is a token whose lifetime has ended.

Clients are also created during outages, when that failure would stop the monitor. The callback
therefore never waits and never fails: it returns the last token, and another thread gets the next.
"""

import base64
import json
import logging
import math
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from streamq.config.kafka import KafkaConfig
from streamq.errors import ConfigError, StreamqError
from streamq.throttled_log import ThrottledLog

LOGIN_DEFAULTS = {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER"}
_ALLOWED_VALUES = {
    "security.protocol": ("SASL_SSL", "SASL_PLAINTEXT"),
    "sasl.mechanism": ("OAUTHBEARER",),
    "sasl.mechanisms": ("OAUTHBEARER",),
    "sasl.oauthbearer.method": ("default",),
}

# The maximum is well within the 15 minutes for which an MSK token is signed.
_MIN_REFRESH_SECONDS, _MAX_REFRESH_SECONDS = 1.0, 180.0
_RETRY_SECONDS = 2.0
_TOKENS_TO_REDACT = 4
_TOKEN = re.compile(rb"[A-Za-z0-9._~+/=-]+")  # The characters of a bearer token, in RFC 6750.
_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([ -~]+)")  # RFC 7628, section 3.1.

_log = logging.getLogger(__name__)


class Login:
    """The token that all the clients of a process share.

    Args:
        fetch: Returns the text of a token, or raises a `StreamqError` that does not quote it. The
            constructor calls it once, and lets that error through.
        setting: The name of the setting that `fetch` follows, for messages.
        extensions: SASL extensions to send with the token.
        clock: Returns the Unix time.
    """

    def __init__(
        self,
        fetch: Callable[[], bytes],
        setting: str,
        extensions: Mapping[str, str],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._fetch = fetch
        self._setting = setting
        self._extensions = dict(extensions)
        self._clock = clock
        self._throttled_log = ThrottledLog(_log, clock)
        self._refreshing = threading.Lock()
        self.tokens: tuple[str, ...] = ()
        """The newest token, and then older ones that an error could still quote."""
        self._refresh_at = 0.0
        self._refresh()

    def oauth_cb(self, _: str | None) -> tuple[str, float, str, dict[str, str]]:
        """Return the newest token, a time by which to ask again, no principal, and the extensions.

        librdkafka takes that time for the token's expiry, but uses it only to plan its next call.
        """
        # Read before the token, so that an old token never goes out with a new one's lifetime.
        refresh_at = self._refresh_at
        if self._clock() >= refresh_at and self._refreshing.acquire(blocking=False):
            threading.Thread(target=self._refresh_or_warn, name="login", daemon=True).start()
        ask_by = max(refresh_at, self._clock() + _MIN_REFRESH_SECONDS)
        return self.tokens[0], ask_by, "", self._extensions

    def _refresh_or_warn(self) -> None:
        try:
            if self._clock() >= self._refresh_at:  # Another thread may have just finished.
                self._refresh()
        except StreamqError as error:
            self._refresh_at = self._clock() + _RETRY_SECONDS
            self._throttled_log.warning(None, "Keeping the old token, and trying again: %s", error)
        finally:
            self._refreshing.release()

    def _refresh(self) -> None:
        """Get a token, and plan to get the next one halfway through the time that it has left."""
        try:
            token, seconds_left = self._checked(self._fetch())
        except StreamqError as error:
            raise StreamqError(f"{self._setting}: {error}") from None
        self.tokens = tuple(dict.fromkeys((token, *self.tokens)))[:_TOKENS_TO_REDACT]
        self._refresh_at = self._clock() + min(seconds_left / 2, _MAX_REFRESH_SECONDS)

    def _checked(self, text: bytes) -> tuple[str, float]:
        """Return the token in `text`, and the seconds until it expires."""
        text = text.removeprefix(b"\xef\xbb\xbf").strip()
        if not _TOKEN.fullmatch(text):
            found = "something other than a token" if text else "no text"
            raise StreamqError(f'got {found}. Give the token alone, with no JSON or "Bearer".')
        token = text.decode()
        seconds_left = _expiry(token) - self._clock()
        if seconds_left <= 0:
            raise StreamqError(
                f"the token expired {-seconds_left:.0f} s ago. Renew it, or check the clock."
            )
        return token, seconds_left


def open_login(config: KafkaConfig, properties: Mapping[str, str]) -> Login | None:
    """Get the first token, or return None if the config names no source of tokens.

    Raises `ConfigError` if the user's librdkafka `properties` rule out such a login or AWS's signer
    is not installed, and `StreamqError` if there is no token to be had.
    """
    if config.kafka_aws_region:
        setting, fetch = "kafka_aws_region", _aws_signer(config.kafka_aws_region)
    elif config.kafka_token_file:
        setting, fetch = "kafka_token_file", partial(_read_file, config.kafka_token_file)
    elif config.kafka_token_command:
        setting = "kafka_token_command"
        fetch = partial(_run_command, config.kafka_token_command, config.connect_timeout)
    else:
        return None
    for key, allowed in _ALLOWED_VALUES.items():
        if key in properties and properties[key].upper() not in map(str.upper, allowed):
            raise ConfigError(
                f"[kafka] in the config: with {setting}, {key} must be {' or '.join(allowed)}. "
                "Change it or leave it out."
            )
    return Login(fetch, setting, _extensions(properties.get("sasl.oauthbearer.extensions", "")))


def _extensions(text: str) -> dict[str, str]:
    """Parse `sasl.oauthbearer.extensions`, which librdkafka applies only to its own OIDC login."""
    extensions = {}
    for pair in filter(None, map(str.strip, text.split(","))):
        if not (match := _EXTENSION.fullmatch(pair)):
            raise ConfigError(
                "[kafka] in the config: write sasl.oauthbearer.extensions as NAME=VALUE,NAME=VALUE."
                " A name has only letters, and is not auth."
            )
        extensions[match[1]] = match[2]
    return extensions


def _expiry(token: str) -> float:
    """Return a JWT's `exp` claim, unverified. For any other token, return infinity."""
    try:
        _, claims, _ = token.split(".")
        expiry = float(json.loads(base64.urlsafe_b64decode(claims + "=="))["exp"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return math.inf
    return expiry if math.isfinite(expiry) else math.inf


def _read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        # A token that was given in place of a path must not be shown.
        shown = "the file" if str(path).startswith("eyJ") else path
        raise StreamqError(f"cannot read {shown}: {error.strerror}.") from None


def _run_command(arguments: Sequence[str], timeout: float) -> bytes:
    """Return the command's output. Errors quote neither that nor its arguments: both are secret."""
    program = arguments[0]
    try:
        process = subprocess.Popen(
            arguments,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError as error:
        raise StreamqError(f"cannot run {program}: {error.strerror}.") from None
    with process:
        try:
            output, _ = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            raise StreamqError(
                f"{program} did not finish in {timeout:g} s. If it is slow, raise connect_timeout."
            ) from None
        finally:
            if process.returncode is None:
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)  # Also ends a script's children.
    if process.returncode:
        raise StreamqError(
            f"{program} failed with exit code {process.returncode}. Run it yourself to see why."
        )
    return output


def _aws_signer(region: str) -> Callable[[], bytes]:
    """Return a function that signs a token. The signer is optional, so it is imported only now."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise ConfigError(
            "kafka_aws_region needs AWS's signer. Run: pip install 'streamq[msk]'"
        ) from None

    def sign() -> bytes:
        advice = "Check them with: aws sts get-caller-identity"
        try:
            token, _ = generate_auth_token(region)
        except AttributeError:  # The signer does not check whether botocore found any.
            raise StreamqError(f"found no AWS credentials. {advice}") from None
        except Exception as error:
            # The error's text may quote the output of a credential process, so give only its kind.
            kind = type(error).__name__
            raise StreamqError(f"cannot load the AWS credentials ({kind}). {advice}") from None
        return str(token).encode()

    return sign
