"""Finds each experiment's control arm, and says which series are compared with it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from types import MappingProxyType

from streamq.config import Config
from streamq.events import NO_ARM, SeriesKey


def ignoring_case_and_width(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold()


class Controls:
    """The controls of the experiments in `keys`."""

    def __init__(
        self,
        keys: Iterable[SeriesKey],
        config: Config,
        replaced: Mapping[tuple[str, str], str | None] = MappingProxyType({}),
    ) -> None:
        """`replaced` has the control of each (experiment, build) that is an arm, oldest first."""
        self._config = config
        self._replaced = replaced
        arms: dict[str, set[str]] = defaultdict(set)
        for key in keys:
            arms[key.experiment].add(key.arm)
        self._found = {name: _match(config.control_of(name), seen) for name, seen in arms.items()}
        for (experiment, build), control in replaced.items():
            if control or self._found[experiment] not in arms[experiment]:
                self._found[experiment] = control or build

    def of(self, experiment: str) -> str:
        """The control as the events spell it, or as it is configured if it has no events.

        Where builds are the arms, it is the one that the newest replaces.
        """
        return self._found.get(experiment) or self._config.control_of(experiment)

    def of_arm(self, experiment: str, arm: str) -> str | None:
        """What an arm is compared with, or None if it is not compared."""
        control = self.of(experiment)
        return self._replaced.get((experiment, arm), None if arm in (NO_ARM, control) else control)

    def is_arm(self, key: SeriesKey) -> bool:
        """Events with no arm form an arm only if they are the control."""
        return key.arm != NO_ARM or self.of(key.experiment) == NO_ARM

    def is_compared(self, key: SeriesKey) -> bool:
        return self.of_arm(key.experiment, key.arm) is not None

    def is_build(self, key: SeriesKey) -> bool:
        return (key.experiment, key.arm) in self._replaced

    def reference(self, key: SeriesKey) -> SeriesKey:
        """The control's series for the same metric and segment."""
        return key._replace(arm=self.of_arm(key.experiment, key.arm) or self.of(key.experiment))


def _match(control: str, arms: set[str]) -> str:
    """Failing an exact match, the one arm that differs from `control` only in case or width."""
    wanted = ignoring_case_and_width(control)
    similar = [arm for arm in arms if ignoring_case_and_width(arm) == wanted]
    return similar[0] if len(similar) == 1 else control
