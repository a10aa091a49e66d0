"""The variables of an AnnData, in memory or backed by a file. anndata itself is never imported."""

from typing import Any

import numpy as np

from otanova.arrays import Ints
from otanova.errors import OTAnovaError, unknown

#: A file is read in blocks of rows that would hold this many values if they were dense.
BLOCK_VALUES = 50_000_000


def is_annotated(data: Any) -> bool:
    """Whether the data are an AnnData."""
    return any(kind.__name__ == "AnnData" for kind in type(data).__mro__)


def matrix_of(data: Any, layer: str | None) -> Any:
    """Return the observations × variables of a layer, or X."""
    if layer is not None and layer not in data.layers:
        raise unknown("layer", layer, data.layers)
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise OTAnovaError("The AnnData has no X. Name one of its layers with layer=.")
    return matrix


def take_columns(matrix: Any, places: Ints) -> Any:
    """Return some variables, in increasing order: as a CSC matrix, or an array if all are dense."""
    from scipy import sparse

    contiguous = places[-1] - places[0] == len(places) - 1
    wanted = slice(int(places[0]), int(places[-1]) + 1) if contiguous else places
    if getattr(matrix, "format", None) == "csr" and not sparse.issparse(matrix):
        step = max(BLOCK_VALUES // matrix.shape[1], 1)
        rows = range(0, matrix.shape[0], step)
        taken = sparse.vstack([matrix[start : start + step][:, wanted] for start in rows])
    else:
        taken = matrix[:, wanted]
    if not sparse.issparse(taken):
        return np.asarray(taken)
    taken = sparse.csc_matrix(taken)
    taken.sum_duplicates()
    return taken


def dense_column(taken: Any, place: int) -> np.ndarray:
    """Return one column of what `take_columns` gave."""
    column = taken[:, place] if isinstance(taken, np.ndarray) else taken[:, [place]].toarray()
    return np.asarray(column, dtype=np.float64).ravel()
