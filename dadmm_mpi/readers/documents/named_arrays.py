"""Named arrays from .npz, .mat, .json and .yaml files."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.arrays import Matrix
from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.read import read_document
from dadmm_mpi.readers.other_formats import naming_other_formats
from dadmm_mpi.readers.text import MAX_BYTES, read_bytes, refusal, suffix_of

MAX_SPARSE_SIDE = 10_000_000  # rows or columns; a few bytes can claim more than any memory holds

_SPARSE_PARTS = ("data", "indices", "indptr", "row", "col", "shape", "format")


def read_named_arrays(path: Path) -> dict[str, Any]:
    """The file's values by name: arrays, sparse arrays, lists, numbers, text and nested records.

    MATLAB has only matrices, so its vectors keep two dimensions; a 1 by 1 matrix becomes a number, and
    a lone struct stands for its fields.
    """
    suffix = suffix_of(path)
    if suffix == ".npz":
        return _read_npz(path)
    if suffix == ".mat":
        variables = read_mat(path)
        first = next(iter(variables.values()), None)
        return first if len(variables) == 1 and isinstance(first, dict) else variables
    if suffix not in (".json", ".yaml", ".yml"):
        with naming_other_formats(path):
            read_bytes(path)  # a missing file is the likelier fault
            raise refusal(path, "expected a .npz, .mat, .json or .yaml file")
    record = read_document(path).data
    if not isinstance(record, dict):
        raise refusal(path, "expected names with values, such as `q: [1, 2]`")
    return record


def _read_npz(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise refusal(path, "not a .npz archive; write it with numpy.savez(file, name=array, ...)")
    name = ""
    record = {}
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if sum(part.file_size for part in archive.zip.infolist()) > 4 * MAX_BYTES:
                raise ValueError("it unpacks to more than 4 GB")
            for name in archive.files:
                array = np.asarray(archive[name])
                record[name] = array.item() if array.ndim == 0 else array
    except Exception as error:  # a damaged archive fails in many ways
        cause = f"not a readable .npz archive ({error})"
        if "allow_pickle" in str(error):
            cause = (
                f"'{name}' is a pickled object, which could run code; leave out what is None, and save a "
                f"sparse matrix as {name}_data, {name}_indices, {name}_indptr and {name}_shape"
            )
        raise refusal(path, cause) from None
    for key in list(record):
        if marker := re.fullmatch(r"((.+)[_./]|)(indptr|row)", key):  # SciPy's save_npz gives no name
            prefix = marker[1]
            name = marker[2] or "matrix"
            if prefix + "data" in record:
                parts = {part: record.pop(prefix + part) for part in _SPARSE_PARTS if prefix + part in record}
                try:
                    record[name] = sparse_from_parts(parts)
                except InputError as error:
                    raise refusal(path, f"'{name}': {error}") from None
    return record


def sparse_from_parts(parts: Mapping[str, Any]) -> Matrix:
    """A matrix from its `shape` and `data`, with `row` and `col` or with `indices` and `indptr`."""
    from scipy import sparse

    try:
        shape = tuple(int(size) for size in parts["shape"])
        _check_sides(shape)
        if "row" in parts:
            return sparse.coo_array((parts["data"], (parts["row"], parts["col"])), shape=shape).tocsr()
        stated = parts.get("format", "csr" if len(parts["indptr"]) == shape[0] + 1 else "csc")
        layouts = {"csr": sparse.csr_array, "csc": sparse.csc_array}
        layout = layouts[stated.decode() if isinstance(stated, bytes) else stated]
        matrix = layout((parts["data"], parts["indices"], parts["indptr"]), shape=shape)
        matrix.check_format(full_check=True)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the sparse matrix lacks a part or has an unknown format: {error}") from None
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(f"the parts of the sparse matrix do not fit: {error}") from None
    return matrix


def _check_sides(shape: tuple[int, ...]) -> None:
    if max(shape, default=0) > MAX_SPARSE_SIDE:
        sides = " × ".join(f"{side:,}" for side in shape)
        limit = f"{MAX_SPARSE_SIDE:,} rows or columns"
        raise InputError(f"a sparse matrix of {sides} passes the limit of {limit}")


def read_mat(path: Path) -> dict[str, Any]:
    """The variables of a MATLAB file, with structs as dicts."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise refusal(path, "MATLAB's v7.3 and Octave's text format are not read; use save(..., '-v7')")
    try:
        variables = loadmat(io.BytesIO(data))
        return {name: _from_matlab(value) for name, value in variables.items() if name[:2] != "__"}
    except InputError as error:
        raise refusal(path, str(error)) from None
    except Exception as error:  # a damaged file fails in many ways
        raise refusal(path, f"not a readable MATLAB file ({error}); use save(..., '-v7')") from None


def _from_matlab(value: Any) -> object:
    from scipy import sparse

    if sparse.issparse(value):
        _check_sides(value.shape)
        matrix = sparse.csc_array(value)
        matrix.check_format(full_check=True)
        return matrix
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        structs = [{name: _from_matlab(item[name]) for name in value.dtype.names} for item in value.ravel()]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O":
        return [_from_matlab(item) for item in value.ravel()]
    if value.dtype.kind in "biu":
        value = value.astype(float)  # MATLAB stores whole doubles as small integers, which would wrap around
    return value.item() if value.size == 1 else value
