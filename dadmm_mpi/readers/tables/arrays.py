"""Tables from NumPy's and MATLAB's files: one matrix, or named arrays side by side, such as `X` and `y`."""

import io
from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array, Matrix
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.tables.layout import Layout
from dadmm_mpi.readers.tables.libsvm import MAX_CELLS
from dadmm_mpi.readers.tables.table import NumberTable
from dadmm_mpi.readers.text import refusal, suffix_of

_NPY = b"\x93NUMPY"


def is_array_file(data: bytes, path: Path) -> bool:
    """Whether this is a .npy, .npz or .mat file."""
    return data.startswith(_NPY) or suffix_of(path) in (".npz", ".mat")


def read_array_table(data: bytes, path: Path) -> NumberTable:
    """The table of an array file: matrices first, as `X0`, `X1`, …, then vectors. A lone one has no names."""
    record = {"the array": _load(data, path)} if data.startswith(_NPY) else read_named_arrays(path)
    blocks = [(name, _block(name, value, path)) for name, value in record.items()]
    blocks.sort(key=lambda named: named[1].shape[1] == 1)
    if len({len(block) for _, block in blocks}) != 1:
        lengths = ", ".join(f"'{name}' has {len(block)}" for name, block in blocks) or "there is none"
        raise refusal(path, f"a table needs arrays with equally many rows, but {lengths}")
    names = []
    for name, block in blocks:
        width = block.shape[1]
        names += [f"{name}{j}" if width > 1 else name for j in range(width)]
    values = np.hstack([block for _, block in blocks])
    layout = Layout(names if len(blocks) > 1 else None, values[:0], list(range(1, len(values) + 1)), [])
    return NumberTable(path, layout, values)


def _load(data: bytes, path: Path) -> Array:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise refusal(path, f"not a readable array of numbers ({error})") from None


def _block(name: str, value: Matrix, path: Path) -> Array:
    if hasattr(value, "toarray") and np.prod(value.shape, dtype=float) > MAX_CELLS:
        raise refusal(path, f"'{name}' passes the limit of {MAX_CELLS:,} cells")
    array = value.toarray() if hasattr(value, "toarray") else value
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise refusal(path, f"'{name}' is not a vector or a matrix of real numbers; leave it out")
    if not array.size:
        raise refusal(path, f"'{name}' is empty")
    is_row = len(array) == 1 and suffix_of(path) == ".mat"  # SciPy saves a vector so
    return array.astype(float).reshape(array.size if is_row else len(array), -1)
