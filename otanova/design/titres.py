"""Titres such as 1:80, which would pass for categories or for times of day."""

import re

import numpy as np
import pandas as pd

from otanova.design.formula import quoted

_TITRE = re.compile(r"\s*[<>≤≥]?=?\s*(1\s*[:/]\s*)([1-9]\d*)\s*")
_CLOCK = re.compile(r"\s*1:[0-5]\d\s*")


def titres_advice(column: pd.Series) -> list[str]:
    """Say how to turn a response of titres into numbers."""
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return []
    texts = [str(value) for value in pd.unique(column)]
    titres = [match for match in map(_TITRE.fullmatch, texts) if match]
    if 2 * len(titres) <= len(texts):
        return []
    dilutions = np.unique([float(match[2]) for match in titres])
    is_series = len(dilutions) > 1 and not (dilutions[1:] % dilutions[:-1]).any()
    if not is_series and all(_CLOCK.fullmatch(match[0]) for match in titres):
        return []
    name, code = str(column.name), quoted(str(column.name))
    return [
        f"The column {name!r} holds titres, such as {titres[0][0]!r}, which are not read as "
        "amounts. Keep only the dilution, with "
        f"data[{name!r}] = data[{name!r}].str.replace({titres[0][1]!r}, ''), and analyse "
        f"np.log2({code}). A titre under the first dilution, written as '<10', is then read as "
        f"censored. For categories, write C({code})."
    ]
