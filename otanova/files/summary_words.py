"""Labels that announce a summary. They say where to look, and arithmetic decides."""

import re
from typing import Any, NamedTuple

from otanova.files.summary_arithmetic import CENTRES, SPREADS


class Word(NamedTuple):
    """The statistics that a label may stand for, and whether it could also be a subject's name."""

    statistics: tuple[str, ...]
    could_be_name: bool


_WORDS = {
    r"(?:geo\w* ?)?means?|averages?|avg|median[ae]?|mittelwert|durchschnitt|moyenne|médiane"
    r"|promedio|média|gemiddelde|średnia|среднее|平均[值値]?|均值|평균": Word(CENTRES, False),
    r"ave?|mw|media": Word(CENTRES, True),
    r"sem|st(?:d|andard)? ?(?:dev|err)\w*|stabw\w*|standardabweichung|[ée]cart[- ]?type|variance"
    r"|标准差|標準偏差": Word(SPREADS, False),
    r"sd|se|std|var|% ?cv|cv ?%?": Word(SPREADS, True),
    r"total|sum|summe|somme|suma|gesamt|合計|合计": Word(("sum", "count"), False),
    r"n|count|number(?: of values)?|anzahl": Word(("count",), True),
    r"min|minimum": Word(("minimum",), True),
    r"max|maximum": Word(("maximum",), True),
    r"p|p[- ]?value|t[- ]?test|95 ?% ?ci|range": Word((), True),
}
_PATTERN = re.compile("|".join(f"({pattern})" for pattern in _WORDS))
_MEANINGS = list(_WORDS.values())
_LONGEST = 40


def summary_word(cell: Any) -> Word | None:
    """Recognise 'Mean' or 'S.D.', and also 'Mean WT' or 'SEM (n = 6)'."""
    if not isinstance(cell, str) or not 0 < len(cell) <= _LONGEST:
        return None
    text = cell.lower().replace(".", "").rstrip(" :=")
    if match := _PATTERN.fullmatch(text):
        return _MEANINGS[(match.lastindex or 1) - 1]
    parts = text.replace("(", " ").replace("±", " ").split()
    for part in (parts[0], parts[-1]) if len(parts) > 1 else ():
        if match := _PATTERN.fullmatch(part):
            word = _MEANINGS[(match.lastindex or 1) - 1]
            is_plain = word.statistics in (CENTRES, SPREADS)  # "Total lysate" is a sample
            return word if is_plain else word._replace(could_be_name=True)
    return None
