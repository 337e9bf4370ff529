"""The report's pictures, as HTML tables and inline SVG, so that text stays text."""

from collections.abc import Sequence
from html import escape

import numpy as np

from sktbm._explain.report.markup import ratio, text
from sktbm._explain.report.rows import Timeline
from sktbm._table.bins import DAYS

# The shades on each side of 1, as in the style sheet.
_SHADES = 6
_WIDEST_SCALE = 16
# A map of up to this many cells has the room to print each one's lift.
_ROOMY = 150
_HEIGHT = 30


def heat_map(
    lifts: np.ndarray, titles: Sequence[str], rows: list[str], columns: list[str]
) -> str:
    """Draw lifts on a scale that diverges from 1; `titles` are already HTML."""
    reach = int(np.clip(2 ** np.ceil(np.log2(lifts.max())), 2, _WIDEST_SCALE))
    steps = np.rint(np.log(lifts) / np.log(reach) * _SHADES)
    shades = _SHADES + np.clip(steps, -_SHADES, _SHADES).astype(int)
    is_roomy = lifts.size <= _ROOMY and len(columns) <= 15

    def cell(lift: float, shade: int) -> str:
        shown = f"{lift:.0f}" if lift >= 1.95 else ""
        if is_roomy and lift < 9.95:
            shown = f"{lift:.1f}"
        return f'<td class="s{shade}" title="{ratio(lift)}">{shown}</td>'

    def head(name: str) -> str:
        return f'<th title="{escape(name)}"><span>{text(name)}</span></th>'

    body = "".join(
        f"<tr>{head(name)}{''.join(map(cell, own, own_shades))}</tr>"
        for name, own, own_shades in zip(rows, lifts, shades, strict=True)
    )
    scale = "".join(f'<i class="s{shade}"></i>' for shade in range(2 * _SHADES + 1))
    return (
        f'<div class="legend"><div>{scale}</div><p><span>1/{reach} or less</span>'
        f"<span>1×: chance</span><span>{reach}× or more</span>"
        f'</p></div><div class="scroll"><table class="map{" roomy" * is_roomy}"><thead>'
        f"<tr><th>{titles[1]} →<br>{titles[0]} ↓</th>{''.join(map(head, columns))}</tr>"
        f"</thead>{body}</table></div>"
    )


def activity(weights: np.ndarray, timeline: Timeline) -> str:
    """Draw weights in time order, up to their own peak."""
    # Rounded up, so that no activity is lost.
    heights = np.ceil(weights / (weights.max() or 1) * _HEIGHT).astype(int)
    starts = np.flatnonzero(np.diff(heights, prepend=-1))
    lengths = np.diff(starts, append=len(heights))
    outline = "".join(
        f"V{_HEIGHT - height}h{length}"
        for height, length in zip(heights[starts], lengths, strict=True)
    )
    bins = timeline.bins
    ticks: Sequence[str] = {
        168: DAYS,
        24: [f"{hour}:00" for hour in range(0, 24, 6)],
        12: "JFMAMJJASOND",
        7: DAYS,
    }.get(bins.period, [bins.name(timeline.first), bins.name(timeline.last)])
    kind = {0: "ends", 24: "starts"}.get(bins.period, "middles")
    return (
        f'<div class="activity"><svg viewBox="0 0 {len(heights)} {_HEIGHT}" '
        'preserveAspectRatio="none" role="img" aria-label="Activity in time order">'
        f'<path d="M0 {_HEIGHT}{outline}V{_HEIGHT}z"/></svg>'
        f'<p class="{kind}">{"".join(f"<i>{tick}</i>" for tick in ticks)}</p></div>'
    )
