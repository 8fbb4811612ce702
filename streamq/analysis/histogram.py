"""The public `Histogram`: per-user histograms with their quantiles, for use without a monitor."""

import math
import threading
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram
from numpy.typing import ArrayLike

from streamq.arrays import Ints
from streamq.config.input import InputConfig
from streamq.ingest.array_columns import as_frame
from streamq.ingest.decoder import Decoder
from streamq.input_quality import Resolution
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.cells import Cells
from streamq.sketch.hdr_conversion import (
    SCALES,
    bin_values,
    fits_integers,
    from_hdr,
    half_widths,
    to_hdr,
)
from streamq.sketch.summary import Summary
from streamq.sketch.user_histograms import UserHistograms
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch


class Histogram:
    """A sparse log-linear histogram for each user, whose quantiles are within 0.1% of exact.

    It takes 5 to 12 bytes for each (user, bin) and about 40 for each user, and keeps no user id.
    Merging is exact: the result is as if one histogram had been given every event, also where the
    two have users in common. It is thread-safe.
    """

    def __init__(self) -> None:
        self._by_user = UserHistograms()
        self._independent = UserHistograms()
        self._low, self._high = math.inf, -math.inf
        self._resolution = Resolution()  # Never changes once the histogram can be seen.
        self._lock = threading.Lock()

    def add(self, values: ArrayLike, users: ArrayLike | None = None) -> None:
        """Count some events.

        Args:
            values: The value of each event.
            users: The user id of each event. Without it, the events are taken to be independent.

        Raises:
            ValueError: If a value is not a number from 0 up to 2^44, or a user is missing. Nothing
                is added then.
            RuntimeError: If an earlier call was interrupted, as by Ctrl-C.
        """
        self._add(values, users)

    def merge(self, *others: "Histogram") -> "Histogram":
        """Combine histograms, without changing any of them.

        Args:
            *others: The histograms to combine with this one.

        Returns:
            A new histogram of all their events.
        """
        merged = Histogram()
        for part in (self, *others):
            merged._include(*part._contents())
            merged._resolution = merged._resolution.coarsest(part._resolution)
        return merged

    @classmethod
    def from_hdr(
        cls, histogram: HdrHistogram, *, scale: float = 1, user: str | int | None = None
    ) -> "Histogram":
        """Convert an `HdrHistogram` of the `hdrh` package. Events count at their bucket's middle.

        Args:
            histogram: Where its buckets are wider than 0.1%, so are the intervals.
            scale: Its values are divided by this, which undoes the `scale` of `to_hdr`.
            user: The id of the one user whose events it holds. Without it, the events are taken
                to be independent.

        Returns:
            A new histogram of the same events.

        Raises:
            ValueError: If `scale` or a count is not positive, or a scaled value is 2^44 or more.
        """
        _require_positive(scale)
        (values, counts), (absolute, relative) = from_hdr(histogram), half_widths(histogram)
        converted = cls()
        converted._resolution = Resolution(absolute / scale, relative)
        converted._add(values / scale, None if user is None else [user] * len(values), counts)
        return converted

    def to_hdr(self, *, scale: float = 1) -> HdrHistogram:
        """Convert to an `HdrHistogram` of the `hdrh` package, which knows nothing of users.

        Args:
            scale: The values are multiplied by this, since an `HdrHistogram` holds integers. Use
                1000 to store fractional milliseconds as microseconds.

        Returns:
            A new `HdrHistogram` with three significant figures.

        Raises:
            ValueError: If the values would not keep three digits as integers. The
                message names a scale that would do.
        """
        _require_positive(scale)
        summary = self._summary()[0]
        values = bin_values(summary)
        if not fits_integers(values * scale):
            better = next((one for one in SCALES if fits_integers(values * one)), None)
            raise ValueError(
                f"an HdrHistogram holds integers, and at a scale of {scale:g} these values would "
                f"not keep three digits. {f'Pass scale={better}' if better else 'No scale fits'}."
            )
        return to_hdr(values * scale, summary.counts)

    @property
    def events(self) -> int:
        """The number of events."""
        return self._summary()[0].events

    @property
    def users(self) -> int:
        """The number of distinct users. An event that was added without one counts as its own."""
        return self._summary()[0].users

    def quantile(self, p: float) -> float:
        """The nearest-rank quantile, interpolated in its bin.

        Args:
            p: Which quantile, between 0 and 1, such as 0.95.

        Raises:
            ValueError: If `p` is out of range, or the histogram is empty.
        """
        return float(self._estimate(p).estimate.item())

    def standard_error(self, p: float) -> float | None:
        """The quantile's standard error, clustered by user. None if there is only one user.

        Args:
            p: Which quantile, between 0 and 1, such as 0.95.

        Raises:
            ValueError: If `p` is out of range, or the histogram is empty.
        """
        return _finite(self._estimate(p).se.item())

    def interval(self, p: float) -> tuple[float | None, float | None]:
        """The quantile's 95% interval, with None at an end that the data cannot bound.

        Args:
            p: Which quantile, between 0 and 1, such as 0.95.

        Raises:
            ValueError: If `p` is out of range, or the histogram is empty.
        """
        quantiles = self._estimate(p)
        return _finite(quantiles.lower().item()), _finite(quantiles.upper().item())

    def __repr__(self) -> str:
        return f"Histogram(events={self.events}, users={self.users})"

    def __getstate__(self) -> tuple[Any, ...]:
        """Copies and pickles hold cells, so that they share no mutable array with this one."""
        mutable = ("_by_user", "_independent", "_low", "_high", "_lock")
        return self._contents(), {k: v for k, v in vars(self).items() if k not in mutable}

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Histogram.__init__(self)
        self._include(*state[0])
        vars(self).update(state[1])

    def _add(self, values: ArrayLike, users: ArrayLike | None, counts: Ints | None = None) -> None:
        columns = {"value": values} if users is None else {"value": values, "user_id": users}
        decoded = Decoder(InputConfig(no_user=users is None)).decode_frame(as_frame(columns), 0)
        events, rejections = decoded.events, decoded.rejections
        if rejections:
            raise ValueError(
                f"cannot add the event at index {rejections.rows[0]}: {rejections.reasons[0]}"
            )
        if len(events):
            counts = events.counts if counts is None else counts
            cells = Cells.of(events.user, DEFAULT_LAYOUT.index(events.value), counts)
            by_user, independent = (None, cells) if users is None else (cells, None)
            self._include(by_user, independent, events.value.min(), events.value.max())

    def _include(
        self, by_user: Cells | None, independent: Cells | None, low: float, high: float
    ) -> None:
        with self._lock:
            self._low, self._high = min(self._low, low), max(self._high, high)
            if by_user:
                self._by_user.add(by_user)
            if independent:
                self._independent.add(independent)

    def _contents(self) -> tuple[Cells, Cells, float, float]:
        """A consistent copy, in the form that `_include` takes."""
        with self._lock:
            return self._by_user.cells(), self._independent.cells(), self._low, self._high

    def _summary(self) -> tuple[Summary, float, float]:
        """The summary of all the events, and their least and greatest values."""
        with self._lock:
            by_user, independent = self._by_user.summary, self._independent.summary
            low, high = self._low, self._high
        return by_user + independent.ignoring_users(), low, high

    def _estimate(self, p: float) -> Quantiles:
        summary, low, high = self._summary()
        if not 0 < p < 1:
            raise ValueError(f"a quantile is between 0 and 1, such as 0.95; got {p}")
        if not summary.events:
            raise ValueError("the histogram is empty")
        return estimate_quantiles(
            SummaryBatch([summary], low, high, self._resolution), np.array([p])
        )


def _require_positive(scale: float) -> None:
    if not 0 < scale < math.inf:
        raise ValueError(f"scale must be a positive number, such as 1000; got {scale}")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
