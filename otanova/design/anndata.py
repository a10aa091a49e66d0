"""The variables of an AnnData, in memory, in a file or in Dask. anndata is never imported."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from otanova._utils.arrays import Floats, Ints
from otanova.errors import OTAnovaError, unknown

#: A file is read in blocks of rows that would hold this many values if they were dense.
BLOCK_VALUES = 50_000_000
#: Entries are handed on from blocks of this many values.
ENTRY_VALUES = 8_000_000


class Entries(NamedTuple):
    """Some of a matrix's values that are not 0, and their places."""

    rows: Ints
    columns: Ints
    values: Floats


def is_annotated(data: Any) -> bool:
    """Whether the data are an AnnData."""
    return any(kind.__name__ == "AnnData" for kind in type(data).__mro__)


def is_raw(data: Any) -> bool:
    """Whether the data are the `.raw` of an AnnData."""
    return type(data).__name__ == "Raw" and type(data).__module__.startswith("anndata")


def parts_of(data: Any, layer: str | None) -> tuple[Any, Any, list[str]]:
    """Return the table of observations, the matrix and its variables' names.

    The matrix is a layer, or X. "raw" means `.raw`, unless a layer has that name.
    """
    if is_raw(data):
        if layer is not None:
            raise OTAnovaError("The .raw of an AnnData has no layers. Leave out layer=.")
        return data._adata.obs, data.X, list(map(str, data.var_names))
    if layer == "raw" and layer not in data.layers and data.raw is not None:
        return data.obs, data.raw.X, list(map(str, data.raw.var_names))
    if layer is not None and layer not in data.layers:
        raise unknown("layer", layer, layer_names(data))
    matrix = data.X if layer is None else data.layers[layer]
    if matrix is None:
        raise OTAnovaError("The AnnData has no X. Name one of its layers with layer=.")
    return data.obs, matrix, list(map(str, data.var_names))


def with_embedding(formula: Any, data: Any) -> tuple[Any, dict[str, Floats]]:
    """Write out a response that names an embedding in `obsm`. Returns its columns too."""
    if not (is_annotated(data) and isinstance(formula, str)):
        return formula, {}
    left, tilde, right = formula.partition("~")
    name = left.strip()
    if name not in data.obsm or name in data.obs or name in data.var_names:
        return formula, {}
    stem = re.sub(r"\W|^(?=\d)", "_", name)
    values = np.asarray(_computed(data.obsm[name]), dtype=np.float64).reshape(data.n_obs, -1)
    columns: dict[str, Floats] = {f"{stem}_{number}": own for number, own in enumerate(values.T, 1)}
    return f"{' + '.join(columns)} {tilde}{right}", columns


def layer_names(data: Any) -> list[str]:
    """List what `layer=` can name in an AnnData."""
    names = [name for name in data.layers if name is not None]
    return names + ["raw"] * (data.raw is not None and "raw" not in names)


def is_stored_sparse(matrix: Any) -> bool:
    """Whether a matrix, a file's matrix or the chunks of a Dask array are sparse."""
    return hasattr(getattr(matrix, "_meta", matrix), "format")


def entries(matrix: Any, rows: Ints) -> Iterator[Entries]:
    """Go through some rows, given in increasing order. They are numbered from 0 in the entries."""
    from scipy import sparse

    place = np.full(matrix.shape[0], -1, dtype=np.int32)
    place[rows] = np.arange(len(rows))
    if getattr(matrix, "format", None) == "csc":
        step = max(ENTRY_VALUES // matrix.shape[0], 1)
        for start in range(0, matrix.shape[1], step):
            block = _summed(matrix[:, start : min(start + step, matrix.shape[1])])
            own = place[block.row] >= 0
            values = block.data[own].astype(np.float64)
            yield Entries(place[block.row[own]], block.col[own] + start, values)
        return
    step = max(ENTRY_VALUES // matrix.shape[1], 1)
    if sparse.issparse(matrix) or isinstance(matrix, np.ndarray):
        matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
        blocks = np.split(rows, np.arange(step, len(rows), step))
        taken = ((own, matrix[own]) for own in blocks)
    else:  # a file or a Dask array, which is best read in whole runs of rows
        edges = np.arange(step, matrix.shape[0], step)
        if hasattr(matrix, "compute"):
            edges = np.cumsum(matrix.chunks[0])
        blocks = [own for own in np.split(rows, np.searchsorted(rows, edges)) if len(own)]
        taken = ((own, _run_of_rows(matrix, own)) for own in blocks)
    for own, values in taken:
        block = _summed(values)
        yield Entries(block.row + place[own[0]], block.col, block.data.astype(np.float64))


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
        taken = _computed(matrix[:, wanted])
    if not sparse.issparse(taken):
        return np.asarray(taken)
    taken = sparse.csc_matrix(taken)
    taken.sum_duplicates()
    return taken


def dense_column(taken: Any, place: int) -> np.ndarray:
    """Return one column of what `take_columns` gave."""
    column = taken[:, place] if isinstance(taken, np.ndarray) else taken[:, [place]].toarray()
    return np.asarray(column, dtype=np.float64).ravel()


def _computed(matrix: Any) -> Any:
    """Load a Dask array."""
    return matrix.compute() if hasattr(matrix, "compute") else matrix


def _run_of_rows(matrix: Any, rows: Ints) -> Any:
    run = _computed(matrix[int(rows[0]) : int(rows[-1]) + 1])
    return run[rows - rows[0]]


def _summed(block: Any) -> Any:
    """Return a block as a COO matrix, in which no place occurs twice."""
    from scipy import sparse

    if not sparse.issparse(block):
        return sparse.coo_matrix(np.asarray(block, dtype=np.float64))
    if not block.has_canonical_format:
        block = block.copy()
        block.sum_duplicates()
    return block.tocoo(copy=False)
