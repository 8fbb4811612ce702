"""Where each build is an arm, finds the build that one replaces."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from streamq.report.traffic import Traffic

_RECENT_MINUTES = 10
_ACCEPTED_AFTER_MINUTES = 1440
_VERSION = re.compile(r"v?\d{1,18}(\.\d{1,18})*")


class Replaced(NamedTuple):
    build: str | None
    guessed: bool = False
    """Whether nothing but their traffic says which of the two is older."""


def replaced_builds(
    builds: Mapping[str, Traffic], starts: Mapping[str, int], rolled_back: Collection[str]
) -> dict[str, Replaced]:
    """The control of each build, in the order of their `starts`.

    A build that was to be rolled back passes on its own control, so that a fix is held to the last
    good build. After a day without that one, the worse build is taken to have been accepted.
    """
    found: dict[str, Replaced] = {}
    for name in sorted(builds, key=lambda build: (starts[build], build)):
        own = found[name] = _replaced_build(name, starts[name], builds)
        good = found[own.build].build if own.build in rolled_back and own.build in found else None
        recent = starts[name] - _ACCEPTED_AFTER_MINUTES
        if good and good != name and builds[good].minutes.last >= recent:
            found[name] = Replaced(good)
    return found


def _replaced_build(name: str, started: int, builds: Mapping[str, Traffic]) -> Replaced:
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

        return Replaced(max(earlier, key=prominence))
    together = [other for other, own in builds.items() if own.minutes.first == started]
    if numbered := all(map(_VERSION.fullmatch, together)):
        order = sorted(together, key=lambda text: (list(map(int, re.findall(r"\d+", text))), text))
    else:
        order = sorted(together, key=lambda b: (-builds[b].rate_at(started, however_old=True), b))
    return Replaced(order[0] if order and order[0] != name else None, guessed=not numbered)
