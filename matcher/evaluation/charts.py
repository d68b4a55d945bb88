"""ROC curves as SVG that needs no script, font or style sheet."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle

# A point is the base-10 logarithm of a false-alarm rate, and the share of copies found at it.
Point = tuple[float, float]

# Okabe and Ito's palette, which colour-blind readers can tell apart. Dashes tell the second round from the first.
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
_STROKES = [f'stroke="{colour}" stroke-dasharray="{dashes}"' for dashes in ("none", "7 4") for colour in _COLOURS]
_LEFT, _TOP, _WIDTH, _HEIGHT = 64, 40, 520, 300


def roc_chart(title: str, curves: Mapping[str, Sequence[Point]], marks: Mapping[str, Point], decades: int) -> str:
    """Return a ROC chart as SVG, with a dot on each curve that is named in `marks`.

    False-alarm rates run from 10^-decades to 1, and smaller ones lie on the left edge.
    """
    min_recall = min(found for points in (*curves.values(), marks.values()) for _, found in points)
    floor = min(90, 10 * int(10 * min_recall))

    def place(log_rate: float, found: float) -> tuple[float, float]:
        across, down = max(0, 1 + log_rate / decades), (1 - found) / (1 - floor / 100)
        return round(_LEFT + _WIDTH * across, 1), round(_TOP + _HEIGHT * down, 1)

    bottom, right = _TOP + _HEIGHT, _LEFT + _WIDTH
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 396" role="img" font-family="sans-serif"'
        f' font-size="13" fill="#1d232a"><title>{escape(title)}</title><rect width="760" height="396" fill="#fff"/>',
        f'<text x="{_LEFT}" y="22" font-weight="bold">{escape(title)}</text>',
        f'<text x="{_LEFT + _WIDTH / 2}" y="{bottom + 46}" text-anchor="middle">Unrelated pictures matched</text>',
        f'<text transform="translate(14 {_TOP + _HEIGHT / 2}) rotate(-90)" text-anchor="middle">Copies found</text>',
    ]
    for percent in range(floor, 101, 10):
        _, y = place(0, percent / 100)
        parts.append(f'<path d="M{_LEFT} {y}H{right}" stroke="#e1e5ea"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{y + 4}" text-anchor="end">{percent}%</text>')
    for power in range(0, decades + 1, -(-decades // 10)):
        x, _ = place(-power, 0)
        label = f"{10.0**-power:g}" if power < 4 else f"1e-{power}"
        parts.append(f'<path d="M{x} {_TOP}V{bottom}" stroke="#e1e5ea"/>')
        parts.append(f'<text x="{x}" y="{bottom + 20}" text-anchor="middle">{label}</text>')
    for row, ((name, points), stroke) in enumerate(zip(curves.items(), cycle(_STROKES))):
        line = " ".join(f"{x},{y}" for x, y in dict.fromkeys(place(*point) for point in points))
        y = _TOP + 10 + 22 * row
        parts.append(f'<g {stroke} stroke-width="2" fill="none"><polyline points="{line}"/>')
        parts.append(f'<path d="M{right + 16} {y}h26"/>')
        if name in marks:
            parts.append(
                '<circle cx="{}" cy="{}" r="4" fill="#fff" stroke-dasharray="none"/>'.format(*place(*marks[name]))
            )
        parts.append(f'</g><text x="{right + 50}" y="{y + 4}">{escape(name)}</text>')
    return "\n".join([*parts, "</svg>"])
