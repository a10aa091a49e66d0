"""Compact letter display (insert and absorb)."""

import string
from collections.abc import Iterable


def compact_letters(groups: int, different: Iterable[tuple[int, int]]) -> list[str]:
    """Give each group letters, so that two groups share one just when they do not differ."""
    sets = [frozenset(range(groups))]
    for first, second in different:
        both = [members for members in sets if {first, second} <= members]
        sets = [members for members in sets if members not in both]
        for part in (members - {left_out} for members in both for left_out in (first, second)):
            if not any(part <= members for members in sets):
                sets = [members for members in sets if not members <= part] + [part]
    sets.sort(key=sorted)
    alphabet = string.ascii_letters
    names = [alphabet[n % 52] + (str(n // 52) if n >= 52 else "") for n in range(len(sets))]
    return [
        "".join(name for name, members in zip(names, sets, strict=True) if group in members)
        for group in range(groups)
    ]
