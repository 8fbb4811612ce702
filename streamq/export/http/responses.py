"""Responses that are made once, off the event loop, and sent to any number of clients."""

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

_GZIP_FROM = 1024
_CHUNK = 64 * 1024
_SEND_SECONDS = 60
_ROWS_AT_ONCE = 200


class Body:
    """`worker` has one thread, so clients that ask together wait for one making and one gzip."""

    def __init__(self, make: Callable[[], bytes], content_type: str, worker: Executor) -> None:
        self.content_type = content_type
        self._make = make
        self._worker = worker
        self._forms: dict[bool, tuple[bytes, bool]] = {}

    async def get(self, *, may_gzip: bool) -> tuple[bytes, bool]:
        """The bytes, and whether they are compressed."""
        if may_gzip in self._forms:
            return self._forms[may_gzip]
        return await asyncio.get_running_loop().run_in_executor(self._worker, self._form, may_gzip)

    def _form(self, may_gzip: bool) -> tuple[bytes, bool]:
        if False not in self._forms:
            self._forms[False] = self._make(), False
        if may_gzip not in self._forms:
            plain, _ = self._forms[False]
            large = len(plain) >= _GZIP_FROM
            self._forms[True] = (gzip.compress(plain, 1, mtime=0) if large else plain), large
        return self._forms[may_gzip]


@dataclass(frozen=True, slots=True)
class Reply:
    body: Body | bytes
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class Refusal(Exception):
    """A request that cannot be answered. The client gets the message under `error`."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.reply = Reply(json_bytes({"error": message}), status, {"Content-Type": JSON})


async def send(
    request: web.Request, reply: Reply, progress: Callable[[], None]
) -> web.StreamResponse:
    """In pieces, so that a slow client holds a piece's worth of buffer and not a whole copy."""
    headers = {"Content-Type": TEXT, "Cache-Control": "no-store", "Server": "streamq"}
    headers |= {"X-Content-Type-Options": "nosniff", **reply.headers}
    if isinstance(content := reply.body, Body):
        headers |= {"Content-Type": content.content_type, "Vary": "Accept-Encoding"}
        accepted = request.headers.get("Accept-Encoding", "")
        content, compressed = await content.get(may_gzip=accepts_gzip(accepted))
        if compressed:
            headers["Content-Encoding"] = "gzip"
    response = web.StreamResponse(status=reply.status, headers=headers)
    response.content_length = len(content)
    try:
        async with asyncio.timeout(_SEND_SECONDS):
            await response.prepare(request)
            progress()
            for start in range(0, 0 if request.method == "HEAD" else len(content), _CHUNK):
                await response.write(content[start : start + _CHUNK])
                progress()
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
    """Strict JSON. Long lists are encoded in pieces, since each call holds the GIL throughout."""
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode

    def members() -> Iterator[str]:
        for name, value in content.items():
            if isinstance(value, list):
                starts = range(0, len(value), _ROWS_AT_ONCE)
                pieces = (encode(value[i : i + _ROWS_AT_ONCE])[1:-1] for i in starts)
                yield f"{encode(name)}:[{','.join(pieces)}]"
            else:
                yield f"{encode(name)}:{encode(value)}"

    return f"{{{','.join(members())}}}".encode()
