"""Renders response bodies once, off the event loop, and sends them to any number of clients."""

import asyncio
import gzip
import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from http import HTTPStatus

from aiohttp import web

JSON = "application/json; charset=utf-8"
TEXT = "text/plain; charset=utf-8"

_MIN_GZIP_BYTES = 1024
_CHUNK_BYTES = 64 * 1024
_SEND_TIMEOUT_SECONDS = 60
_ROWS_PER_CHUNK = 200


class LazyBody:
    """A response body that is rendered on first request and then cached, plain and gzipped.

    `executor` must have a single thread. Concurrent requests then queue behind the first, so the
    body is rendered once and compressed once.
    """

    def __init__(self, render: Callable[[], bytes], content_type: str, executor: Executor) -> None:
        self.content_type = content_type
        self._render = render
        self._executor = executor
        self._encodings: dict[bool, tuple[bytes, bool]] = {}

    async def get(self, *, may_gzip: bool) -> tuple[bytes, bool]:
        """Return the bytes, and whether they are compressed."""
        if may_gzip in self._encodings:
            return self._encodings[may_gzip]
        return await asyncio.get_running_loop().run_in_executor(
            self._executor, self._encode, may_gzip
        )

    def _encode(self, may_gzip: bool) -> tuple[bytes, bool]:
        if False not in self._encodings:
            self._encodings[False] = self._render(), False
        if may_gzip not in self._encodings:
            plain, _ = self._encodings[False]
            large = len(plain) >= _MIN_GZIP_BYTES
            self._encodings[True] = (gzip.compress(plain, 1, mtime=0) if large else plain), large
        return self._encodings[may_gzip]


@dataclass(frozen=True, slots=True)
class Reply:
    """The body, status and extra headers to send in answer to a request."""

    body: LazyBody | bytes
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class RequestError(Exception):
    """A request that cannot be answered. The client gets the message as JSON, under `error`."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.reply = Reply(json_bytes({"error": message}), status, {"Content-Type": JSON})


async def send(
    request: web.Request, reply: Reply, on_progress: Callable[[], None]
) -> web.StreamResponse:
    """Send `reply` in chunks, so that a slow client ties up one chunk and not a full copy."""
    headers = {"Content-Type": TEXT, "Cache-Control": "no-store", "Server": "streamq"}
    headers |= {"X-Content-Type-Options": "nosniff", **reply.headers}
    if isinstance(content := reply.body, LazyBody):
        headers |= {"Content-Type": content.content_type, "Vary": "Accept-Encoding"}
        accepted = request.headers.get("Accept-Encoding", "")
        content, compressed = await content.get(may_gzip=accepts_gzip(accepted))
        if compressed:
            headers["Content-Encoding"] = "gzip"
    response = web.StreamResponse(status=reply.status, headers=headers)
    response.content_length = len(content)
    try:
        async with asyncio.timeout(_SEND_TIMEOUT_SECONDS):
            await response.prepare(request)
            on_progress()
            for start in range(0, 0 if request.method == "HEAD" else len(content), _CHUNK_BYTES):
                await response.write(content[start : start + _CHUNK_BYTES])
                on_progress()
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response


def accepts_gzip(accept_encoding: str) -> bool:
    for item in accept_encoding.lower().replace(" ", "").split(","):
        coding, _, weight = item.partition(";q=")
        if coding == "gzip":
            return not weight or bool(weight.strip("0."))
    return False


def json_bytes(content: Mapping[str, object]) -> bytes:
    """Encode `content` as strict JSON.

    Long lists are encoded in chunks, because the encoder holds the GIL for the whole of each call.
    """
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode

    def members() -> Iterator[str]:
        for name, value in content.items():
            if isinstance(value, list):
                starts = range(0, len(value), _ROWS_PER_CHUNK)
                chunks = (encode(value[i : i + _ROWS_PER_CHUNK])[1:-1] for i in starts)
                yield f"{encode(name)}:[{','.join(chunks)}]"
            else:
                yield f"{encode(name)}:{encode(value)}"

    return f"{{{','.join(members())}}}".encode()
