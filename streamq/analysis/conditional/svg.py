"""Draws an explanation as one SVG document, with no script, font or other outside resource."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from streamq.analysis.conditional import wording
from streamq.analysis.conditional.model import Panel
from streamq.formatting import printable

_WIDTH, _MARGIN, _LEFT, _RIGHT, _PLOT_HEIGHT, _LINE_HEIGHT = 820, 20, 90, 790, 280, 19
_LEGEND_COLUMNS = 4
_TEXT_COLOUR, _MUTED_COLOUR, _GRID_COLOUR = "#1c2128", "#57606a", "#e3e6ea"
# Okabe and Ito's colour-blind-safe palette. Nothing relies on colour alone: arms also differ by
# dash pattern, and shading is labelled in words.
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
        """Return round values: 1, 2 or 5 times a power of ten, or multiples of such a step."""
        if self.log:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            mantissas = (1, 2, 5) if len(powers) <= 5 else (1,)
            ticks = [mantissa * 10.0**power for power in powers for mantissa in mantissas]
        else:
            rough = (self.high - self.low) / 7
            unit = 10.0 ** math.floor(math.log10(rough))
            step = next(
                (mantissa * unit for mantissa in (1, 2, 5) if mantissa * unit >= rough), 10 * unit
            )
            ticks = [(math.floor(self.low / step) + i) * step for i in range(9)]
        ticks = [tick for tick in ticks if self.low <= tick <= self.high]
        return ticks[:: len(ticks) // 12 + 1]


class _Canvas:
    """Collects SVG elements from the top down. `y` is the current vertical position."""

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


def render_svg(panels: Sequence[Panel], quantile: float, warnings: Sequence[str]) -> str:
    canvas = _Canvas()
    for panel in panels:
        canvas.y += 6
        canvas.paragraph(wording.title(panel, quantile), 16, font_weight="bold")
        for finding in wording.findings(panel):
            canvas.paragraph(finding)
        _draw_legend(canvas, panel)
        _draw_chart(canvas, panel)
    for note in (wording.caveat(panels), *warnings):
        canvas.paragraph(note, 11, fill=_MUTED_COLOUR)
    height = round(canvas.y + _MARGIN)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="sans-serif" font-size="12" '
        f'fill="{_TEXT_COLOUR}">\n'
        '<title>Conditional quantiles by arm</title>\n<rect width="100%" height="100%" '
        'fill="#fff"/>\n' + "\n".join(canvas.parts) + "\n</svg>\n"
    )


def _line_style(index: int) -> dict[str, str]:
    colour, dash = _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]
    return {"stroke": colour, "stroke_dasharray": dash, "stroke_width": "2.2", "fill": "none"}


def _truncate(label: str, length: int) -> str:
    return label if len(label) <= length else label[: length - 1] + "…"


def _draw_legend(canvas: _Canvas, panel: Panel) -> None:
    canvas.y += 8
    for index, curve in enumerate(panel.curves):
        column = index % _LEGEND_COLUMNS
        canvas.y += _LINE_HEIGHT * (column == 0)
        x = _LEFT + column * (_RIGHT - _LEFT) / _LEGEND_COLUMNS
        canvas.add("path", d=f"M{x} {canvas.y - 4}h30", **_line_style(index))
        canvas.add("text", _truncate(curve.arm, 18), x=x + 36, y=canvas.y)
    canvas.y += 10


def _draw_chart(canvas: _Canvas, panel: Panel) -> None:
    top, bottom = canvas.y, canvas.y + _PLOT_HEIGHT
    highest = max((y or 0 for curve in panel.curves for y in curve.estimates), default=0)
    x_axis = _Axis(panel.x[0], panel.x[-1], _LEFT, _RIGHT, _is_skewed(panel.x))
    y_axis = _Axis(0, 1.15 * highest or 1, bottom, top)
    for tick in y_axis.ticks():
        canvas.add("path", d=f"M{_LEFT} {y_axis(tick)}H{_RIGHT}", stroke=_GRID_COLOUR)
        canvas.add("text", f"{tick:,.12g}", x=_LEFT - 8, y=y_axis(tick) + 4, text_anchor="end")
    for tick in x_axis.ticks():
        canvas.add("path", d=f"M{x_axis(tick)} {bottom}v5", stroke=_MUTED_COLOUR)
        canvas.add("text", f"{tick:,.12g}", x=x_axis(tick), y=bottom + 19, text_anchor="middle")
    canvas.add("path", d=f"M{_LEFT} {top}V{bottom}H{_RIGHT}", stroke=_MUTED_COLOUR, fill="none")
    name = _truncate(panel.by, 60) + " (log scale)" * x_axis.log
    canvas.add("text", name, x=(_LEFT + _RIGHT) / 2, y=bottom + 38, text_anchor="middle")
    rotation = f"translate({_MARGIN + 6} {(top + bottom) / 2}) rotate(-90)"
    canvas.add("text", _truncate(panel.metric, 36), transform=rotation, text_anchor="middle")
    _shade_differences(canvas, panel, x_axis, top)
    for index, curve in enumerate(panel.curves):
        pairs = zip(panel.x, curve.estimates, strict=True)
        points = [(x_axis(x), y_axis(y)) for x, y in pairs if y is not None]
        canvas.add("polyline", points=" ".join(f"{x},{y}" for x, y in points), **_line_style(index))
        for x, y in points if len(points) <= 16 else ():
            canvas.add("circle", cx=x, cy=y, r=3.5, fill=_line_style(index)["stroke"])
    canvas.y = bottom + 50


def _is_skewed(x: Sequence[float]) -> bool:
    """Return whether the middle value would be near the left end of a linear axis."""
    return x[0] > 0 and x[-1] > 10 * x[0] and x[len(x) // 2] - x[0] < (x[-1] - x[0]) / 4


def _shade_differences(canvas: _Canvas, panel: Panel, x_axis: _Axis, top: float) -> None:
    """Shade and label the ranges in which an arm differs, with a row of labels for each arm."""
    row = 0
    for index, curve in enumerate(panel.curves):
        colour, bands = _line_style(index)["stroke"], list(_bands(panel, curve.arm, x_axis))
        for direction, left, right in bands:
            box = {"x": left, "width": round(right - left, 1), "fill": colour}
            canvas.add("rect", "", y=top, height=_PLOT_HEIGHT, fill_opacity=0.09, **box)
            y = top + row * _LINE_HEIGHT
            canvas.add("rect", "", y=y, height=3, **box)
            max_length = int((right - left) / 7.5) - len(direction) - 1
            label = (
                f"{_truncate(curve.arm, max_length)} {direction}" if max_length > 3 else direction
            )
            canvas.add(
                "text", label, x=max((left + right) / 2, _LEFT + 24), y=y + 15, text_anchor="middle"
            )
        row += bool(bands)


def _bands(panel: Panel, arm: str, x_axis: _Axis) -> Iterator[tuple[str, float, float]]:
    for direction, ranges in wording.find_differences(panel, arm):
        left, right = x_axis(ranges[0].start), x_axis(ranges[-1].stop)
        padding = max(0, 24 - (right - left)) / 2  # A range may be a single value.
        width = right - left + 2 * padding
        left = min(max(left - padding, _LEFT), _RIGHT - width)
        yield direction, left, left + width
