"""Where each build is an arm, finds the build that one replaces."""

import re
from collections.abc import Mapping

from streamq.report.traffic import Traffic

_RECENT_MINUTES = 10
_VERSION = re.compile(r"v?\d{1,18}(\.\d{1,18})*")


def replaced_build(name: str, started: int, builds: Mapping[str, Traffic]) -> str | None:
    """The build that had the most traffic just before `started`, or else the last that had any.

    Of builds that were first seen in the same minute, the lower version is taken to be the older,
    or without version numbers the one that began with more traffic.
    """
    others = {other: own for other, own in builds.items() if other != name}
    if earlier := {other: own for other, own in others.items() if own.minutes.first < started}:

        def prominence(other: str) -> tuple[float, int, str]:
            own = earlier[other]
            recent = own.minutes.count_between(started - _RECENT_MINUTES, started)
            rate = own.rate_at(started - 1, however_old=True)
            return recent * rate, min(own.minutes.last, started), other

        return max(earlier, key=prominence)
    together = [other for other, own in builds.items() if own.minutes.first == started]
    if all(map(_VERSION.fullmatch, together)):
        order = sorted(together, key=lambda text: (list(map(int, re.findall(r"\d+", text))), text))
    else:
        order = sorted(together, key=lambda b: (-builds[b].rate_at(started, however_old=True), b))
    return order[0] if order and order[0] != name else None
