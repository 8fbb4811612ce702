"""Receives OTLP over HTTP, and answers as its specification says."""

import asyncio
import json
import logging
import zlib
from collections import Counter
from collections.abc import Callable
from http import HTTPStatus

from aiohttp import web

from streamq.config import Config
from streamq.export.http.auth import has_bearer_token
from streamq.ingest.otlp_inbox import Inbox
from streamq.ingest.reasons import REASONS
from streamq.throttled_log import ThrottledLog

_PROTOBUF, _JSON = "application/x-protobuf", "application/json"
_REJECTED_FIELD = {"/v1/traces": "rejectedSpans", "/v1/logs": "rejectedLogRecords"}
_WAIT_SECONDS = 5.0
"""Half the time that an exporter waits by default, so that it hears of overload and retries."""
_READ_SECONDS = 30.0
_HELD_MESSAGES = 4
"""The requests in progress may hold this many times `max_message_bytes` together."""
_MIN_HELD_BYTES = 2**24
_CHUNK_BYTES = 2**18
_GZIP_BITS = 16 + zlib.MAX_WBITS


class _RefusedError(Exception):
    def __init__(self, status: HTTPStatus, message: str, **headers: str) -> None:
        super().__init__(message)
        self.status, self.headers = status, {k.replace("_", "-"): v for k, v in headers.items()}


def _overloaded() -> _RefusedError:
    return _RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "streamq is busy.", Retry_After="1")


class OtlpReceiver:
    """Spans are accepted if and only if the answer is 200, unless the connection breaks first."""

    def __init__(
        self, config: Config, inbox: Inbox, record_activity: Callable[[web.Request, bool], None]
    ) -> None:
        self._config, self._inbox, self._record_activity = config, inbox, record_activity
        self._room = max(_HELD_MESSAGES * config.max_message_bytes, _MIN_HELD_BYTES)
        self._log = ThrottledLog(logging.getLogger(__name__))

    def application(self) -> web.Application:
        application = web.Application(handler_args={"auto_decompress": False})
        application.router.add_route("*", "/{path:.*}", self._handle)
        return application

    async def _handle(self, request: web.Request) -> web.Response:
        self._record_activity(request, False)
        is_json, body = request.content_type == _JSON, bytearray()
        try:
            self._check(request)
            await self._read(request, body)
            self._record_activity(request, True)
            rejected = await self._submit(bytes(body.lstrip() if is_json else body))
            status, headers = HTTPStatus.OK, {}
            answer = _success(rejected, _REJECTED_FIELD[request.path], is_json=is_json)
        except _RefusedError as refused:
            status, headers, message = refused.status, refused.headers, str(refused)
            if status != HTTPStatus.NOT_FOUND:  # An SDK may well send its metrics here too.
                self._log.warning(status, "Answered an OTLP request with %d: %s", status, message)
            answer = json.dumps({"message": message}).encode() if is_json else _text(2, message)
        finally:
            self._room += len(body)
            self._record_activity(request, False)
        content_type = _JSON if is_json else _PROTOBUF
        return web.Response(status=status, body=answer, headers=headers, content_type=content_type)

    def _check(self, request: web.Request) -> None:
        token = self._config.http_token
        if token and not has_bearer_token(request.headers.get("Authorization", ""), token):
            message, challenge = "send Authorization: Bearer TOKEN", 'Bearer realm="streamq"'
            raise _RefusedError(HTTPStatus.UNAUTHORIZED, message, WWW_Authenticate=challenge)
        if request.path not in _REJECTED_FIELD:
            raise _RefusedError(HTTPStatus.NOT_FOUND, "streamq takes /v1/traces and /v1/logs.")
        if request.method != "POST":
            raise _RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, "use POST.", Allow="POST")
        is_known_type = request.content_type in (_PROTOBUF, _JSON)
        if not is_known_type or _encoding(request) not in ("gzip", "identity"):
            message = f"send {_PROTOBUF} or {_JSON}, either plain or with gzip."
            raise _RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
        self._check_size(request.content_length or 0)

    def _check_size(self, size: int) -> None:
        if size > (limit := self._config.max_message_bytes):
            self._inbox.reject("too_large")
            message = f"the batch is over max_message_bytes, which is {limit:,}."
            raise _RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)

    async def _read(self, request: web.Request, body: bytearray) -> None:
        """Add the unpacked content to `body`, which takes up room until the request ends."""

        def add(data: bytes) -> None:
            body.extend(data)
            self._room -= len(data)
            self._check_size(len(body))
            if self._room < 0:
                raise _overloaded()

        unpacker = zlib.decompressobj(_GZIP_BITS) if _encoding(request) == "gzip" else None
        received = 0
        try:
            async with asyncio.timeout(_READ_SECONDS):
                async for chunk in request.content.iter_chunked(_CHUNK_BYTES):
                    self._check_size(received := received + len(chunk))
                    self._record_activity(request, False)
                    rest = chunk
                    while unpacker and rest:
                        unpacker = zlib.decompressobj(_GZIP_BITS) if unpacker.eof else unpacker
                        add(unpacker.decompress(rest, _CHUNK_BYTES))
                        rest = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
                    add(rest)
        except TimeoutError:
            raise _overloaded() from None
        except (zlib.error, web.RequestPayloadError):
            raise self._damaged("the body is damaged.") from None
        if unpacker and not unpacker.eof:
            raise self._damaged("the gzip data is cut short.")

    def _damaged(self, message: str) -> _RefusedError:
        self._inbox.reject("bad_batch")
        return _RefusedError(HTTPStatus.BAD_REQUEST, message)

    async def _submit(self, batch: bytes) -> Counter[str]:
        receipt = self._inbox.submit(batch)
        answer = asyncio.wrap_future(receipt)
        try:
            await asyncio.wait([answer], timeout=_WAIT_SECONDS)
        finally:  # If the sender has gone, it will send the batch again.
            withdrawn = receipt.cancel()
        if withdrawn:
            raise _overloaded()
        if (rejected := await answer)["bad_batch"]:
            raise _RefusedError(HTTPStatus.BAD_REQUEST, REASONS["bad_batch"])
        if rejected["too_large"]:
            problem = "the batch has too many records. Send smaller ones."
            raise _RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, problem)
        return rejected


def _encoding(request: web.Request) -> str:
    return request.headers.get("Content-Encoding", "").lower() or "identity"


def _success(rejected: Counter[str], field: str, *, is_json: bool) -> bytes:
    """An export response, which has a partial success if any record was rejected."""
    if not rejected:
        return b"{}" if is_json else b""
    message = " ".join(f"{reason} ({n:,}): {REASONS[reason]}" for reason, n in rejected.items())
    if is_json:
        partial = {field: str(rejected.total()), "errorMessage": message}
        return json.dumps({"partialSuccess": partial}).encode()
    return _sized(1, _varint(1 << 3) + _varint(rejected.total()) + _text(2, message))


def _text(number: int, text: str) -> bytes:
    return _sized(number, text.encode())


def _sized(number: int, content: bytes) -> bytes:
    """A Protobuf field. The answers have too few to be worth a dependency."""
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
