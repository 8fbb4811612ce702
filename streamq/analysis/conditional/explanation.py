"""The result of `explain`: its panels, as records, JSON or a picture."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from streamq.analysis.conditional.model import Panel
from streamq.analysis.conditional.svg import draw


@dataclass(frozen=True, slots=True)
class Explanation:
    """Each arm's conditional quantile, with a panel for each metric and field."""

    quantile: float
    window: str
    panels: tuple[Panel, ...]
    warnings: tuple[str, ...] = ()
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)
    """Events of the input, by the reason that they were rejected."""

    def to_dict(self) -> dict[str, Any]:
        """Plain containers that make strict JSON."""
        return asdict(self)

    def to_svg(self) -> str:
        """The picture, as a self-contained SVG document."""
        return draw(self.panels, self.quantile, self.warnings)
