"""Phrases that many messages share."""

from collections.abc import Iterable


def listing(items: Iterable[object], shown: int = 4, quote: bool = True) -> str:
    """Name the first few items, and say how many more there are."""
    everything = list(items)
    first = [shorten(str(item)) for item in everything[:shown]]
    text = ", ".join(repr(item) if quote else item for item in first)
    hidden = len(everything) - shown
    return f"{text} and {hidden:,} more" if hidden > 0 else text


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
