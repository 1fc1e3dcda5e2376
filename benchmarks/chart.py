"""The throughput rows as an SVG bar chart, each scaled to its xargs."""

from html import escape

from benchmarks.catalogue import ROWS
from benchmarks.figures import number
from benchmarks.rows.throughput import QAGENT, XARGS

WIDTH, MARGIN, LABELS, FULL = 760, 16, 230, 370
LINE, BAR = 24, 16
INK, OURS, THEIRS = "#24292f", "#0969da", "#afb8c1"


def draw(measured):
    y = MARGIN + BAR
    shapes = [_text(MARGIN, y, "Jobs a second, and as a share of xargs (median and range)")]
    for name, figures in measured.items():
        y += LINE * 3 // 2
        shapes.append(_text(MARGIN, y, ROWS[name].__doc__, 'font-weight="bold"'))
        rates = {figure.label: figure for figure in figures if figure.unit == "jobs/s"}
        for figure in rates.values():
            y += LINE
            shapes += _bar(figure, rates[XARGS].median, y)
    height = y + MARGIN
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="{INK}">'
    )
    ground = '<rect width="100%" height="100%" fill="white"/>'
    return "\n".join([head, ground, *shapes, "</svg>", ""])


def _bar(figure, limit, y):
    rates = figure.median, min(figure.samples), max(figure.samples)
    end, low, high = (round(LABELS + FULL * rate / limit, 1) for rate in rates)
    colour = OURS if figure.label == QAGENT else THEIRS
    top = y - BAR + 3
    return [
        _text(LABELS - 8, y, figure.label, 'text-anchor="end"'),
        f'<path d="M{LABELS} {top}H{end}v{BAR}H{LABELS}z" fill="{colour}"/>',
        f'<path d="M{low} {top + BAR // 2}H{high}" stroke="{INK}" stroke-width="2"/>',
        _text(high + 8, y, f"{number(figure.median)} ({figure.median / limit:.1%})"),
    ]


def _text(x, y, words, attributes=""):
    return f'<text x="{x:g}" y="{y}" {attributes}>{escape(words)}</text>'
