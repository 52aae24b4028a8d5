"""Putting words together in messages."""

from collections.abc import Sequence


def listed(texts: Sequence[str]) -> str:
    """Like "a, b and c"."""
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else texts[0]
