"""Fonts for text that the user chose, which may be in any script."""

import contextlib
import warnings
from typing import Any


def add_fallback_fonts(texts: list[Any]) -> None:
    """Gives Matplotlib texts the installed fonts that they need, and warns of characters that none has."""
    from matplotlib import font_manager

    def lacking(characters: set[str], path: str) -> set[str]:
        font = font_manager.get_font(path)
        return {character for character in characters if not font.get_char_index(ord(character))}

    families = list(texts[0].get_fontfamily())
    missing = {character for text in texts for character in text.get_text() if character != "\n"}
    for family in families:
        missing = lacking(missing, font_manager.findfont(font_manager.FontProperties(family=[family])))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        # Matplotlib's font of last resort has a box for every character.
        if missing and font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            with contextlib.suppress(OSError, RuntimeError):  # it is gone, or cannot be scaled
                if (rest := lacking(missing, font.fname)) != missing:
                    families, missing = [*families, font.name], rest
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        warnings.warn(
            f"no font that Matplotlib knows has {''.join(sorted(missing))!r:.60}, so the plot shows boxes; "
            "install one, such as Noto Sans CJK, and delete Matplotlib's font cache",
            stacklevel=4,
        )
