"""The per-user histogram, for use on its own."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamq.config.input import InputConfig
from streamq.ingest.array_columns import as_frame
from streamq.ingest.decoder import Decoder
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary
from streamq.sketch.user_histograms import UserHistograms
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch


class Histogram:
    """A sparse log-linear histogram for each user, whose quantiles are within 0.1% of exact.

    It takes 5 to 12 bytes for each (user, bin) and about 40 for each user, and keeps no user id.
    Merging is exact: the result is as if one histogram had been given every event, also where the
    two have users in common.
    """

    def __init__(self) -> None:
        self._by_user = UserHistograms()
        self._independent = UserHistograms()
        self._low, self._high = math.inf, -math.inf

    def add(self, values: ArrayLike, users: ArrayLike | None = None) -> None:
        """Count `values`. Without `users`, each is taken to come from a user of its own.

        Raises `ValueError`, and adds nothing, if a value is not a number from 0 up to 2^44 or a
        user is missing. If a call is interrupted, later adds and merges may raise `RuntimeError`.
        """
        columns = {"value": values} if users is None else {"value": values, "user_id": users}
        decoded = Decoder(InputConfig(no_user=users is None)).frame(as_frame(columns), 0)
        events, rejections = decoded.events, decoded.rejections
        if rejections:
            raise ValueError(
                f"cannot add the event at index {rejections.rows[0]}: {rejections.reasons[0]}"
            )
        if len(events):
            cells = Cells.of(events.user, DEFAULT_LAYOUT.index(events.value), events.counts)
            self._low = min(self._low, events.value.min())
            self._high = max(self._high, events.value.max())
            (self._independent if users is None else self._by_user).add(cells)

    def merge(self, *others: "Histogram") -> "Histogram":
        """A new histogram of the events of this one and `others`."""
        merged = Histogram()
        for part in (self, *others):
            merged._by_user.add(part._by_user.cells())
            merged._independent.add(part._independent.cells())
            merged._low, merged._high = min(merged._low, part._low), max(merged._high, part._high)
        return merged

    @property
    def events(self) -> int:
        return self._summary().events

    @property
    def users(self) -> int:
        return self._summary().users

    def quantile(self, p: float) -> float:
        """The nearest-rank quantile, interpolated in its bin."""
        return float(self._estimate(p).estimate.item())

    def standard_error(self, p: float) -> float | None:
        """The quantile's standard error, clustered by user. None if there is only one user."""
        return _finite(self._estimate(p).se.item())

    def interval(self, p: float) -> tuple[float | None, float | None]:
        """The quantile's 95% interval, with None at an end that the data cannot bound."""
        quantiles = self._estimate(p)
        return _finite(quantiles.lower().item()), _finite(quantiles.upper().item())

    def __repr__(self) -> str:
        return f"Histogram(events={self.events}, users={self.users})"

    def _summary(self) -> Summary:
        return self._by_user.summary + self._independent.summary.ignoring_users()

    def _estimate(self, p: float) -> Quantiles:
        summary = self._summary()
        if not 0 < p < 1:
            raise ValueError(f"a quantile is between 0 and 1, such as 0.95; got {p}")
        if not summary.events:
            raise ValueError("the histogram is empty")
        return estimate_quantiles(SummaryBatch([summary], self._low, self._high), np.array([p]))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
