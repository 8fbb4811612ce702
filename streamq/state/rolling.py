"""A series' recent panes, and the rolling windows that are made of them.

A pane keeps its users apart while its traffic is light, and folds them into groups once it is
heavy. A window is folded while any of its panes is. Their size therefore has a bound that does not
depend on the event rate.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamq._kernels.sum_cells import BinMap
from streamq.arrays import Hashes
from streamq.sketch.bins import Layout
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import MIN_GROUPS, into_groups
from streamq.state.chunks import Chunk, SeriesChunks
from streamq.state.part import Part
from streamq.state.sample import Sample
from streamq.state.window import WindowState
from streamq.state.window_spans import WindowSpans

_LIGHT_EVENTS_PER_GROUP = 16
"""A pane is heavy once it has more events than this for each group, and more users than groups."""
_MAX_CELL_SETS = 16
_FOLD_STEP = 4

_Window = tuple["RollingWindows", str]
_Pane = tuple["RollingWindows", int]


class RollingWindows:
    """The static methods take those of many series, and make each kernel call once for all."""

    def __init__(self, layout: Layout, empty: Sample, spans: WindowSpans, groups: int) -> None:
        self._layout = layout
        self._empty = Part(empty)
        self._spans = spans
        self._coarse = False
        self.groups = groups
        self.panes: dict[int, Part] = {}
        self.windows = {name: WindowState(layout, empty, coarse=False) for name in spans.windows}

    @staticmethod
    def add(new: Mapping["RollingWindows", SeriesChunks]) -> dict[_Pane, Part]:
        """Add new events to the panes and windows. Returns what each pane gained."""
        chunks = {(one, n): chunk for one in new for n, chunk in new[one].panes.items()}

        # 1. Fold the panes that become heavy, and with them any window that was not yet folded.
        if heavy := [(one, n) for (one, n), chunk in chunks.items() if one._turns_heavy(n, chunk)]:
            RollingWindows._fold(heavy)
            RollingWindows._rebuild(_refolded({one for one, _ in heavy}))

        # 2. Fold each chunk that goes to a folded pane or window.
        wanted = [(one, n) for one, n in chunks if one._has_folded_part(n)]
        folds = Chunk.fold_each([(chunks[one, n], one.groups) for one, n in wanted])
        folded = dict(zip(wanted, folds, strict=True))

        # 3. The windows update their users' histograms, their summaries and their samples.
        windows, sums = [], []
        for one, own in new.items():
            for name, rows in own.rolling.items():
                windows.append(window := one.windows[name])
                source, span = folded if window.sample.folded else chunks, one._spans.windows[name]
                sums.append(([source[one, n] for n in own.panes if n in span], rows))
        WindowState.add_each(list(zip(windows, Chunk.merge_each(sums), strict=True)))

        # 4. The panes keep the counts, so that a window can subtract them when it moves on.
        before = [one._pane(n).sample for one, n in chunks]
        kept = [
            folded[at] if s.folded else chunks[at] for at, s in zip(chunks, before, strict=True)
        ]
        samples = Sample.plus_each(list(zip(before, kept, strict=True)))
        gains = dict(zip(chunks, Part.of_each(list(zip(samples, kept, strict=True))), strict=True))
        for (one, n), gain in gains.items():
            one.panes[n] = one._pane(n).then(gain)
        RollingWindows._compact(
            [(one, n) for one, n in gains if len(one.panes[n].cells) > _MAX_CELL_SETS]
        )
        return gains

    @staticmethod
    def advance(many: Collection["RollingWindows"], spans: WindowSpans) -> None:
        """Move the windows to `spans`, and drop the panes that are too old for all of them.

        A window can also move backwards, when the clock is corrected.
        """
        RollingWindows._compact(
            [(one, n) for one in many for n, pane in one.panes.items() if len(pane.cells) > 1]
        )
        leaving: dict[_Window, list[Part]] = {}
        entering: dict[_Window, list[Part]] = {}
        for one in many:
            for name, span in spans.windows.items():
                old, panes = one._spans.windows[name], one.panes.items()
                leaving[one, name] = [pane for n, pane in panes if n in old and n not in span]
                entering[one, name] = [pane for n, pane in panes if n in span and n not in old]
            oldest, one._spans = spans.oldest, spans
            one.panes = {n: pane for n, pane in one.panes.items() if n >= oldest}
        RollingWindows._rebuild(rebuilt := _refolded(many))
        for window in rebuilt:
            del leaving[window], entering[window]
        RollingWindows._change(leaving, -1)
        RollingWindows._change(entering, 1)
        RollingWindows._resample([w for w in leaving if leaving[w] or entering[w]])

    def load(
        self, panes: Mapping[int, Part], *, coarse: bool, bin_map: BinMap | None = None
    ) -> None:
        """Replace the panes. With `bin_map` they have fine bins, which it makes coarse."""
        self.panes = {n: pane for n, pane in panes.items() if n >= self._spans.oldest}
        self._coarse = coarse
        RollingWindows._fold([(self, n) for n in self.panes if self._turns_heavy(n)])
        RollingWindows._compact([(self, n) for n in self.panes], bin_map)
        RollingWindows._rebuild([(self, name) for name in self.windows])

    @property
    def can_shrink(self) -> bool:
        """Whether `shrink` would make any pane smaller."""
        fewer = self.groups // _FOLD_STEP
        return fewer >= MIN_GROUPS and any(
            _is_heavy(pane.events, pane.users, fewer) for pane in self.panes.values()
        )

    def shrink(self) -> None:
        """Use fewer groups, for good. Panes then also fold at less traffic."""
        self.groups //= _FOLD_STEP
        self.load(self.panes, coarse=self._coarse)

    @property
    def nbytes(self) -> int:
        windows = sum(window.nbytes for window in self.windows.values())
        return windows + sum(pane.nbytes for pane in self.panes.values())

    def _pane(self, number: int) -> Part:
        return self.panes.get(number, self._empty)

    def _panes_of(self, window: str) -> list[Part]:
        span = self._spans.windows[window]
        return [pane for number, pane in self.panes.items() if number in span]

    def _turns_heavy(self, number: int, new: Chunk | None = None) -> bool:
        if (pane := self._pane(number)).sample.folded:
            return False
        if new is None:
            return _is_heavy(pane.events, pane.users, self.groups)
        return _is_heavy(pane.events + new.rows.events, [*pane.users, new.users], self.groups)

    def _has_folded_part(self, number: int) -> bool:
        """Whether the pane, or any window that holds it, is folded."""
        return self._pane(number).sample.folded or any(
            window.sample.folded and number in self._spans.windows[name]
            for name, window in self.windows.items()
        )

    @staticmethod
    def _fold(panes: Sequence[_Pane]) -> None:
        """Start to count these panes' users in sketches. Their cells are folded at compaction."""
        parts = [one._pane(number) for one, number in panes]
        samples = Sample.with_users([(part.sample, part.users) for part in parts])
        for (one, number), part, sample in zip(panes, parts, samples, strict=True):
            one.panes[number] = replace(part, sample=sample)

    @staticmethod
    def _compact(panes: Sequence[_Pane], bin_map: BinMap | None = None) -> None:
        parts, groups = [one.panes[n] for one, n in panes], [one.groups for one, _ in panes]
        for (one, n), part in zip(panes, Part.compact_each(parts, groups, bin_map), strict=True):
            one.panes[n] = part

    @staticmethod
    def _rebuild(windows: Sequence[_Window]) -> None:
        for one, name in windows:
            one.windows[name] = WindowState(one._layout, one._empty.sample, coarse=one._coarse)
        RollingWindows._resample(windows)
        RollingWindows._change({(one, name): one._panes_of(name) for one, name in windows}, 1)

    @staticmethod
    def _resample(windows: Sequence[_Window]) -> None:
        """Make each window's sample from those of its panes."""
        folded = {}
        for one, name in windows:
            window, panes = one.windows[name], one._panes_of(name)
            window.sample = one._empty.sample.merge([pane.sample for pane in panes])
            if any(pane.sample.folded for pane in panes):
                folded[window] = [users for pane in panes for users in pane.users]
        samples = Sample.with_users([(window.sample, users) for window, users in folded.items()])
        for window, sample in zip(folded, samples, strict=True):
            window.sample = sample

    @staticmethod
    def _change(changes: Mapping[_Window, Sequence[Part]], sign: int) -> None:
        """Add the counts of some panes to each window, or subtract them."""
        changes = {window: panes for window, panes in changes.items() if panes}
        windows = [one.windows[name] for one, name in changes]
        groups = [one.groups if one.windows[name].sample.folded else None for one, name in changes]
        cells = [[one for pane in panes for one in pane.cells] for panes in changes.values()]
        fine = [[one for pane in panes for one in pane.histograms] for panes in changes.values()]
        sums = CompressedCells.merge_each(cells, into_groups(groups))
        WindowState.change_each(
            list(zip(windows, sums, CompressedCells.merge_each(fine), strict=True)), sign
        )


def _is_heavy(events: int, users: Sequence[Hashes], groups: int) -> bool:
    if events <= _LIGHT_EVENTS_PER_GROUP * groups or sum(map(len, users)) <= groups:
        return False
    return max(map(len, users)) > groups or len(np.unique(np.concatenate(users))) > groups


def _refolded(many: Collection[RollingWindows]) -> list[_Window]:
    """The windows that are folded and have no folded pane, or the reverse."""
    return [
        (one, name)
        for one in many
        for name, window in one.windows.items()
        if window.sample.folded != any(pane.sample.folded for pane in one._panes_of(name))
    ]
