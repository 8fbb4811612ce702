"""Says what it costs when spans name no user."""

from collections import Counter

import numpy as np

from streamq.arrays import Bools
from streamq.ingest.otlp.users import USER_SOURCE
from streamq.ingest.records import Records
from streamq.ingest.text_column import as_text

_WARNED_SHARE = 0.05
_COSTS = {
    "address": "Many spans name no user or session, so the client's address stands in. Everyone "
    "behind one proxy then counts as one user, which widens the intervals and can hold up "
    "decisions. Set user.id on the spans, or pass --user FIELD. With only a few addresses no "
    "decision may come; --user otel.trace_id then takes each trace for a user.",
    "trace": "Many spans name no user, session or client address, so each trace counts as a user. "
    "If users send several requests, the intervals are too narrow and false alarms more likely. "
    "Set user.id on the spans, or pass --user FIELD.",
}


class UserFallbackWarnings:
    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()

    def observe(self, records: Records, counted: Bools, notes: Counter[str]) -> None:
        if (column := records.columns.get(USER_SOURCE)) is not None:
            sources = as_text(column)
            initials = sources.data[sources.start[counted]]
            self._seen["all"] += len(initials)
            for source in _COSTS:
                count = int(np.count_nonzero(initials == ord(source[0])))
                notes[f"user_from_{source}"] += count
                self._seen[source] += count

    @property
    def warnings(self) -> dict[str, str]:
        enough = _WARNED_SHARE * self._seen["all"]
        return {f"user_from_{s}": cost for s, cost in _COSTS.items() if self._seen[s] > enough}
