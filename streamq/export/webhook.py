"""Posts each change of decision to a URL, from a thread of its own.

The URL is a secret. The messages of the client's errors contain it, so they are never logged.
"""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import asdict, replace
from typing import Any

import aiohttp

from streamq.report.publication import Publication
from streamq.report.traffic import ArmKey
from streamq.throttled_log import ThrottledLog

RETRY_DELAYS = (1, 2, 4, 8, 16, *[30] * 19)
"""The seconds before each further attempt, which add up to ten minutes."""
MAX_QUEUED = 20
"""The messages that may wait for one arm. Beyond that the oldest is dropped."""

_MAX_REQUESTS = 8
_RETRIED_CLIENT_ERRORS = (408, 425, 429)
_WARNING = "The webhook is failing, so a decision may not have been acted on. The log says why."

_Message = dict[str, Any]

_log = logging.getLogger(__name__)


class Webhook:
    """Delivers each arm's messages in order. One arm's retries do not hold up another's.

    Args:
        url: Where to post.
        timeout: The seconds that one attempt may take.
        retry_delays: The seconds before each further attempt.
    """

    def __init__(
        self, url: str, *, timeout: float = 10, retry_delays: Sequence[float] = RETRY_DELAYS
    ) -> None:
        self._url, self._timeout, self._retry_delays = url, timeout, retry_delays
        self._announced: dict[ArmKey, str] = {}
        # Only the webhook's thread changes the attributes below.
        self._queues: dict[ArmKey, deque[_Message]] = {}
        self._senders: set[asyncio.Task[None]] = set()
        self._requests = asyncio.Semaphore(_MAX_REQUESTS)
        self._failing: frozenset[ArmKey] = frozenset()
        self._undelivered = 0
        self._retry_log = ThrottledLog(_log)
        self._started: Future[asyncio.AbstractEventLoop] = Future()
        self._grace: Future[float] = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._run()], name="webhook")
        self._thread.start()

    def announce(self, publication: Publication, ids: Mapping[ArmKey, str]) -> Publication:
        """Queue the decisions whose id is new, and return `publication` with any failures noted.

        The decision of an arm that is not active waits until it is, since it may be about a run
        that is over.
        """
        report = publication.report
        if not report.incomplete:
            self._announced = {key: id_ for key, id_ in self._announced.items() if key in ids}
            for decision in report.decisions:
                key = decision.experiment, decision.arm
                if decision.active and self._announced.get(key) != ids[key]:
                    self._announced[key] = ids[key]
                    message = {"id": ids[key], "time": report.now, **asdict(decision)}
                    self._started.result().call_soon_threadsafe(self._enqueue, key, message)
        if not self._failing.isdisjoint(ids):
            report = replace(report, warnings=(_WARNING, *report.warnings))
        health = replace(publication.health, webhook_failures=self._undelivered)
        return replace(publication, report=report, health=health)

    def close(self, grace: float = 5) -> None:
        """Stop, after up to `grace` seconds for the messages that are still to be delivered."""
        self._started.result().call_soon_threadsafe(self._grace.set_result, grace)
        self._thread.join()

    async def _run(self) -> None:
        self._started.set_result(asyncio.get_running_loop())
        grace = await asyncio.wrap_future(self._grace)
        if self._senders:
            await asyncio.wait(self._senders, timeout=grace)

    def _enqueue(self, key: ArmKey, message: _Message) -> None:
        if key not in self._queues:
            self._queues[key] = deque()
            sender = asyncio.create_task(self._send_queued(key))
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)
        queue = self._queues[key]
        queue.append(message)
        if len(queue) > MAX_QUEUED:
            self._give_up(queue[1], "too many later ones are waiting")  # The first is being sent.
            del queue[1]

    async def _send_queued(self, key: ArmKey) -> None:
        queue = self._queues[key]
        try:
            while queue:
                await self._deliver(key, queue[0])
                queue.popleft()
        finally:
            for message in self._queues.pop(key):
                self._give_up(message, "the monitor is stopping")

    async def _deliver(self, key: ArmKey, message: _Message) -> None:
        delays = iter(self._retry_delays)
        while failure := await self._post(message):
            reason, temporary = failure
            self._failing |= {key}
            if not temporary or (delay := next(delays, None)) is None:
                self._give_up(message, reason)
                return
            self._retry_log.warning(reason, "The webhook failed: %s. Trying again.", reason)
            await asyncio.sleep(delay)
        self._failing -= {key}

    async def _post(self, message: _Message) -> tuple[str, bool] | None:
        """Return None on success, or else why it failed and whether another attempt may work."""
        timeout = aiohttp.ClientTimeout(total=self._timeout)
        try:
            # Most redirects would turn the POST into a GET, and lose the message.
            async with (
                self._requests,
                aiohttp.ClientSession(timeout=timeout) as session,
                session.post(self._url, json=message, allow_redirects=False) as response,
            ):
                status = response.status
        except TimeoutError:
            return f"no answer in {self._timeout:g} s", True
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return type(getattr(error, "os_error", error)).__name__, True
        if 200 <= status < 300:
            return None
        return f"status {status}", status >= 500 or status in _RETRIED_CLIENT_ERRORS

    def _give_up(self, message: _Message, reason: str) -> None:
        self._undelivered += 1
        _log.error(
            "The webhook did not deliver %s for %r in %r: %s.",
            *(message["decision"], message["arm"], message["experiment"], reason),
        )
