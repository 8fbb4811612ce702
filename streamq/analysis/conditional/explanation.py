"""The result of `explain`, which can be converted to JSON or SVG."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from streamq.analysis.conditional.model import Panel
from streamq.analysis.conditional.svg import render_svg


@dataclass(frozen=True, slots=True)
class Explanation:
    """How each arm's quantile changes with other fields.

    Attributes:
        quantile: Which quantile is explained, such as 0.95.
        window: The window that the events came from: `all`, or a rolling window such as `5m`.
        panels: A panel for each metric and field.
        warnings: Problems with the data, as messages for people.
        rejected: The number of input events rejected, by reason.
    """

    quantile: float
    window: str
    panels: tuple[Panel, ...]
    warnings: tuple[str, ...] = ()
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the explanation as plain containers that serialize to strict JSON."""
        return asdict(self)

    def to_svg(self) -> str:
        """Return a chart of each panel, as one self-contained SVG document."""
        return render_svg(self.panels, self.quantile, self.warnings)
