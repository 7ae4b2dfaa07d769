"""The manual's pages, and what they quote of labrc's output."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def text_of(name):
    return (DOCS / name).read_text(encoding="utf-8")


def is_quoted_from(quote, output):
    """Spacing and the values of numbers may differ, and an ellipsis stands for any text."""

    def plain(text):
        return " ".join(NUMBER.sub("0", text).split())

    parts = (re.escape(plain(part)) for part in quote.split("…"))
    return re.search(".*".join(parts), plain(output)) is not None
