"""Sets each arm's rejected events against its control's."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.report.controls import Controls
from streamq.report.estimate_table import EstimateTable, WindowKey, column
from streamq.report.model import Loss
from streamq.state.snapshot import QualitySnapshot
from streamq.stats.loss_rates import could_hide_a_change, excess_loss


class LossTable:
    """The losses of each window of each overall series that has any."""

    def __init__(
        self,
        quality: QualitySnapshot,
        table: EstimateTable,
        controls: Controls,
        quantiles: Floats,
    ) -> None:
        self._lost = {
            WindowKey(key, window): count
            for key in sorted(quality.losses)
            for window, count in quality.losses[key].items()
        }
        keys = list(self._lost)
        references = [WindowKey(controls.reference(key), window) for key, window in keys]
        arm, control = table.batch.take(table.rows(keys)), table.batch.take(table.rows(references))
        lost, control_lost = (
            column([self._lost.get(key, 0) for key in side], float) for side in (keys, references)
        )
        compared = column([controls.is_compared(key) for key, _ in keys], bool)
        excess = excess_loss(arm, lost, control, control_lost) * compared
        self._accepted = dict(zip(keys, arm.events[:, 0].tolist(), strict=True))
        self._hidden = dict(zip(keys, could_hide_a_change(excess, quantiles), strict=True))
        self._nothing_hidden = np.zeros(len(quantiles), np.bool_)

    def records(self) -> Iterator[Loss]:
        for key, lost in self._lost.items():
            share = lost / (lost + self._accepted[key]) if lost else 0.0
            yield Loss(*key.labels, lost, share, bool(self._hidden[key].any()))

    def could_hide_a_change(self, window_keys: Sequence[WindowKey]) -> Bools:
        """For each window and quantile. A segment is judged by the losses of its overall series."""
        overall = (WindowKey(key.overall, window) for key, window in window_keys)
        rows = [self._hidden.get(key, self._nothing_hidden) for key in overall]
        return np.array(rows, np.bool_).reshape(-1, len(self._nothing_hidden))
