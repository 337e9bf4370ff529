"""Users' text in a form, a font and a width that Matplotlib can draw."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sktbm._extras import import_extra
from sktbm._text import shorten

NAME_SIZE = 8
_LONGEST, _SHORTEST = 64, 7
_WIDEST = 200


class Lettering(NamedTuple):
    """Texts to draw, the font families that they need, and their widths in points."""

    texts: list[str]
    families: list[str]
    widths: np.ndarray


def letter(texts: Iterable[str], room: float = _WIDEST) -> Lettering:
    """Make texts literal, and at `NAME_SIZE` at most `room` points wide."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    ruler = import_extra("matplotlib.textpath", "plot").text_to_path
    texts = [shorten(text, _LONGEST) for text in texts]
    font = fonts.FontProperties(size=NAME_SIZE)
    families, escapes = list(font.get_family()), {}
    usual = fonts.get_font(fonts.findfont(font))
    for code in sorted(map(ord, set("".join(texts)))):
        if usual.get_char_index(code):
            continue
        if (family := _family_with(code)) is None:
            # Unlike an empty box, an escape keeps names apart, and gives no warning.
            escapes[code] = ascii(chr(code))[1:-1]
        elif family not in families:
            families.append(family)
    font.set_family(families)
    parses_math = import_extra("matplotlib", "plot").rcParams["text.parse_math"]
    dollar = r"\$" if parses_math else "$"

    def fit(text: str) -> tuple[str, float]:
        most = len(text)
        while True:
            cut = shorten(text, most)
            width = ruler.get_text_width_height_descent(cut, font, False)[0]
            if width <= min(room, _WIDEST) or most <= _SHORTEST:
                return cut.replace("$", dollar), width
            most = max(int(most * min(room, _WIDEST) / width), _SHORTEST)

    fitted = [fit(text.translate(escapes)) for text in texts]
    return Lettering([t for t, _ in fitted], families, np.array([w for _, w in fitted]))


@cache
def _family_with(code: int) -> str | None:
    """Find an installed font that has a character."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    for entry in sorted(fonts.fontManager.ttflist, key=_preference):
        is_plain = entry.style == "normal" and entry.weight in (400, "normal")
        # Last Resort claims every character, and draws a box.
        if is_plain and not entry.name.replace(" ", "").startswith("LastResort"):
            try:
                if fonts.get_font(entry.fname).get_char_index(code):
                    return str(entry.name)
            except (OSError, RuntimeError):  # Matplotlib's list outlives removed fonts.
                continue
    return None


def _preference(entry: Any) -> tuple[bool, str]:
    return "Sans" not in entry.name, entry.name
