"""Suggests `failure`, `host` and `build`, which change what is judged and so are never guessed."""

import shlex
from collections.abc import Iterator
from typing import NamedTuple

from streamq.config.input import InputConfig
from streamq.ingest.advice import find_field, unused_fields
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.origin_fields import may_be_virtual_host, origin_rank
from streamq.ingest.status_fields import status_field

_REASONS = {
    "host": "so that one slow machine is not taken for a slow arm",
    "build": "so that each build is judged on its own",
}
_VIRTUAL_HOST = "if it names the machine; in an access log it is usually the virtual host"


class Suggestion(NamedTuple):
    setting: str
    value: str | tuple[str, ...]
    reason: str

    @property
    def flags(self) -> str:
        """The suggestion as it is typed in a shell."""
        values = [self.value] if isinstance(self.value, str) else self.value
        return " ".join(f"--{self.setting} {shlex.quote(value)}" for value in values)


def suggest_settings(config: InputConfig, sample: FieldSample) -> Iterator[Suggestion]:
    """Yield at most one suggestion for each of the three settings that `config` leaves out."""
    taken = {find_field(name, sample) for name in (config.user, config.time, *config.value)}
    fields = [field for field in unused_fields("failure", sample, config) if field not in taken]
    if not config.failure:
        statuses = [status for field in fields if (status := status_field(field, sample))]
        if best := min(statuses, key=lambda status: status.rank, default=None):
            yield Suggestion("failure", best.conditions, best.reason)
    for setting, reason in _REASONS.items():
        if getattr(config, setting):
            continue
        ranks = {f: rank for f in fields if (rank := origin_rank(setting, f, sample)) is not None}
        if ranks:
            field = min(ranks, key=ranks.__getitem__)
            in_doubt = setting == "host" and may_be_virtual_host(field)
            yield Suggestion(setting, field, _VIRTUAL_HOST if in_doubt else reason)
