"""The FROC curves as an SVG."""

import numpy as np

from scripts.cad_training.froc import RATES, Froc

LEFT, RIGHT, TOP, BOTTOM = 64, 616, 44, 344
COLOURS = ("#1f62b0", "#b85a00")


def _x(rate: float) -> float:
    return round(LEFT + (RIGHT - LEFT) * np.log(rate / RATES[0]) / np.log(RATES[-1] / RATES[0]), 1)


def _y(sensitivity: float) -> float:
    return round(BOTTOM - (BOTTOM - TOP) * sensitivity, 1)


def _text(x: float, y: float, words: str, anchor: str = "middle", extra: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}"{extra}>{words}</text>'


def froc_svg(curves: dict[str, Froc]) -> str:
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 396" font-family="sans-serif" '
        'font-size="13" fill="#222">',
        '<rect width="640" height="396" fill="#fff"/>',
        _text(LEFT, 24, "Lesions found in mini-MIAS, cross-validated by patient", "start"),
        _text((LEFT + RIGHT) / 2, 384, "False marks per normal film"),
    ]
    for rate in RATES:
        parts.append(f'<path d="M{_x(rate)} {TOP}V{BOTTOM}" stroke="#ddd"/>')
        parts.append(_text(_x(rate), BOTTOM + 18, f"{rate:g}"))
    for percent in range(0, 101, 20):
        parts.append(f'<path d="M{LEFT} {_y(percent / 100)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(_text(LEFT - 8, _y(percent / 100) + 4, f"{percent} %", "end"))
    for index, (title, froc) in enumerate(curves.items()):
        rates = np.arange(RATES[-1] * froc.normal_films) / froc.normal_films
        level = froc.found(RATES[0]).mean()
        path = f"M{LEFT} {_y(level)}"
        for rate in rates[rates > RATES[0]]:
            if (reached := froc.found(rate + 1e-9).mean()) > level:
                path, level = f"{path}H{_x(rate)}V{_y(reached)}", reached
        colour = COLOURS[index]
        parts.append(f'<path d="{path}H{RIGHT}" fill="none" stroke="{colour}" stroke-width="2"/>')
        label = f"{title} ({len(froc.hits)})"
        parts.append(_text(RIGHT - 12, 322 - 20 * index, label, "end", f' fill="{colour}"'))
    return "\n".join([*parts, "</svg>\n"])
