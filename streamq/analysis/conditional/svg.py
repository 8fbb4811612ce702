"""Draws an explanation as one SVG document, with no script, font or other outside resource."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from streamq.analysis.conditional import wording
from streamq.analysis.conditional.model import Panel
from streamq.formatting import printable

_WIDTH, _MARGIN, _LEFT, _RIGHT, _PLOT_HEIGHT, _LINE = 820, 20, 90, 790, 280, 19
_LEGEND_COLUMNS = 4
_INK, _FAINT, _GRID = "#1c2128", "#57606a", "#e3e6ea"
# Okabe and Ito's colours. Arms also differ by dash, and shading is labelled in words.
_COLOURS = ("#3d444d", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("7 4", "none", "2 3", "10 3 2 3", "none")


@dataclass(frozen=True)
class _Axis:
    """Maps `low` to the pixel `start`, and `high` to `stop`."""

    low: float
    high: float
    start: float
    stop: float
    log: bool = False

    def __call__(self, value: float) -> float:
        ends = self.low, min(max(value, self.low), self.high), self.high
        low, at, high = map(math.log, ends) if self.log else ends
        return round(self.start + (at - low) / (high - low) * (self.stop - self.start), 1)

    def ticks(self) -> list[float]:
        """Round values: one, two or five times a power of ten, or multiples of such a step."""
        if self.log:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            leads = (1, 2, 5) if len(powers) <= 5 else (1,)
            ticks = [lead * 10.0**power for power in powers for lead in leads]
        else:
            rough = (self.high - self.low) / 7
            unit = 10.0 ** math.floor(math.log10(rough))
            step = next((lead * unit for lead in (1, 2, 5) if lead * unit >= rough), 10 * unit)
            ticks = [(math.floor(self.low / step) + i) * step for i in range(9)]
        ticks = [tick for tick in ticks if self.low <= tick <= self.high]
        return ticks[:: len(ticks) // 12 + 1]


class _Page:
    """Elements, laid out from the top down."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.y = 8.0

    def add(self, tag: str, text: str = "", **attributes: object) -> None:
        pairs = "".join(f' {k.replace("_", "-")}="{v}"' for k, v in attributes.items())
        self.parts.append(f"<{tag}{pairs}>{escape(printable(text))}</{tag}>")

    def paragraph(self, text: str, size: int = 13, **attributes: object) -> None:
        for line in textwrap.wrap(text, 1300 // size - 8 * ("font_weight" in attributes)):
            self.y += size + 6
            self.add("text", line, x=_MARGIN, y=self.y, font_size=size, **attributes)


def draw(panels: Sequence[Panel], quantile: float, warnings: Sequence[str]) -> str:
    page = _Page()
    for panel in panels:
        page.y += 6
        page.paragraph(wording.title(panel, quantile), 16, font_weight="bold")
        for finding in wording.findings(panel):
            page.paragraph(finding)
        _legend(page, panel)
        _chart(page, panel)
    for note in (wording.caveat(panels), *warnings):
        page.paragraph(note, 11, fill=_FAINT)
    height = round(page.y + _MARGIN)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="12" fill="{_INK}">\n'
        '<title>Conditional quantiles by arm</title>\n<rect width="100%" height="100%" '
        'fill="#fff"/>\n' + "\n".join(page.parts) + "\n</svg>\n"
    )


def _pen(index: int) -> dict[str, str]:
    colour, dash = _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]
    return {"stroke": colour, "stroke_dasharray": dash, "stroke_width": "2.2", "fill": "none"}


def _short(label: str, length: int) -> str:
    return label if len(label) <= length else label[: length - 1] + "…"


def _legend(page: _Page, panel: Panel) -> None:
    page.y += 8
    for index, curve in enumerate(panel.curves):
        column = index % _LEGEND_COLUMNS
        page.y += _LINE * (column == 0)
        x = _LEFT + column * (_RIGHT - _LEFT) / _LEGEND_COLUMNS
        page.add("path", d=f"M{x} {page.y - 4}h30", **_pen(index))
        page.add("text", _short(curve.arm, 18), x=x + 36, y=page.y)
    page.y += 10


def _chart(page: _Page, panel: Panel) -> None:
    top, bottom = page.y, page.y + _PLOT_HEIGHT
    highest = max((y or 0 for curve in panel.curves for y in curve.estimates), default=0)
    across = _Axis(panel.x[0], panel.x[-1], _LEFT, _RIGHT, _skewed(panel.x))
    up = _Axis(0, 1.15 * highest or 1, bottom, top)
    for tick in up.ticks():
        page.add("path", d=f"M{_LEFT} {up(tick)}H{_RIGHT}", stroke=_GRID)
        page.add("text", f"{tick:,.12g}", x=_LEFT - 8, y=up(tick) + 4, text_anchor="end")
    for tick in across.ticks():
        page.add("path", d=f"M{across(tick)} {bottom}v5", stroke=_FAINT)
        page.add("text", f"{tick:,.12g}", x=across(tick), y=bottom + 19, text_anchor="middle")
    page.add("path", d=f"M{_LEFT} {top}V{bottom}H{_RIGHT}", stroke=_FAINT, fill="none")
    name = _short(panel.by, 60) + " (log scale)" * across.log
    page.add("text", name, x=(_LEFT + _RIGHT) / 2, y=bottom + 38, text_anchor="middle")
    turned = f"translate({_MARGIN + 6} {(top + bottom) / 2}) rotate(-90)"
    page.add("text", _short(panel.metric, 36), transform=turned, text_anchor="middle")
    _shade(page, panel, across, top)
    for index, curve in enumerate(panel.curves):
        pairs = zip(panel.x, curve.estimates, strict=True)
        points = [(across(x), up(y)) for x, y in pairs if y is not None]
        page.add("polyline", points=" ".join(f"{x},{y}" for x, y in points), **_pen(index))
        for x, y in points if len(points) <= 16 else ():
            page.add("circle", cx=x, cy=y, r=3.5, fill=_pen(index)["stroke"])
    page.y = bottom + 50


def _skewed(x: Sequence[float]) -> bool:
    """Whether the middle value would sit near the left end of a linear axis."""
    return x[0] > 0 and x[-1] > 10 * x[0] and x[len(x) // 2] - x[0] < (x[-1] - x[0]) / 4


def _shade(page: _Page, panel: Panel, across: _Axis, top: float) -> None:
    """Mark and name the stretches in which an arm is shown to differ, a row for each arm."""
    row = 0
    for index, curve in enumerate(panel.curves):
        colour, bands = _pen(index)["stroke"], list(_bands(panel, curve.arm, across))
        for word, left, right in bands:
            box = {"x": left, "width": round(right - left, 1), "fill": colour}
            page.add("rect", "", y=top, height=_PLOT_HEIGHT, fill_opacity=0.09, **box)
            y = top + row * _LINE
            page.add("rect", "", y=y, height=3, **box)
            room = int((right - left) / 7.5) - len(word) - 1
            label = f"{_short(curve.arm, room)} {word}" if room > 3 else word
            page.add(
                "text", label, x=max((left + right) / 2, _LEFT + 24), y=y + 15, text_anchor="middle"
            )
        row += bool(bands)


def _bands(panel: Panel, arm: str, across: _Axis) -> Iterator[tuple[str, float, float]]:
    for word, ranges in wording.stretches(panel, arm):
        left, right = across(ranges[0].start), across(ranges[-1].stop)
        spare = max(0, 24 - (right - left)) / 2  # A range may be a single value.
        width = right - left + 2 * spare
        left = min(max(left - spare, _LEFT), _RIGHT - width)
        yield word, left, left + width
