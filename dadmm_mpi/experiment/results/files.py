"""The kinds of file in a run folder. Each is written whole or not at all, and none holds a pickle."""

import csv
import io
import json
import math
import os
import re
import shutil
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, RunError, printable

_SMALL = 1000  # numbers in an array whose header would take most of the time
_FORMULA = re.compile(r"\s*([=@]|[-+](?![\d.]+([eE][-+]?\d+)?$))")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a full disk and the like into a message."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turns a failure to read or to understand a JSON file into a message. `what` it was meant to be."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not {what}") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with writing(path):
            with open(partial, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
            _sync_folder(path.parent)
    finally:
        with suppress(OSError):
            partial.unlink()


def _sync_folder(folder: Path) -> None:
    """Until then a power cut may undo a rename, and yet keep the deletion of the run that was replaced."""
    with suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove(folder: Path, names: Iterable[str]) -> None:
    """Delete these files and folders, where they exist."""
    for name in names:
        if (folder / name).is_dir() and not (folder / name).is_symlink():
            shutil.rmtree(folder / name)
        else:
            (folder / name).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, with escapes for what that cannot hold."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, data: object) -> None:
    """Write JSON. It has no infinity and no NaN; they become null."""
    write_text(path, json.dumps(_finite(data), indent=2, allow_nan=False) + "\n")


def write_table(path: Path, rows: Sequence[Mapping[str, object]], first_columns: Iterable[str] = ()) -> None:
    """Write CSV, with a column for each key that any row has."""
    columns = list(dict.fromkeys([*first_columns, *(name for row in rows for name in row)]))
    write_text(path, csv_text([columns, *([row.get(name) for name in columns] for row in rows)]))


def write_arrays(path: Path, arrays: Mapping[str, Array | float]) -> None:
    """Write an .npz file."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, given in arrays.items():
            if (array := np.asarray(given)).dtype == float and array.size <= _SMALL:  # there may be millions
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), _header(array.shape) + array.tobytes())
                continue
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@cache
def _header(shape: tuple[int, ...]) -> bytes:
    """Of an .npy file of doubles."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(np.empty(shape)))
    return header.getvalue()


def read_arrays(path: Path) -> dict[str, Array]:
    """All arrays of an .npz file, by name."""
    try:
        with zipfile.ZipFile(path) as archive:  # np.load takes the key `a.npy` for the file of `a`
            return {name.removesuffix(".npy"): _read_member(archive, name) for name in archive.namelist()}
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing or damaged: {getattr(error, 'strerror', error)}") from None


def _read_member(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """The rows as lines of CSV that are safe to open in a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """Text stays text: a spreadsheet would run a cell that starts like a formula."""
    if isinstance(value, str):
        return "'" + printable(value) if _FORMULA.match(value) else printable(value)
    if isinstance(value, complex):
        return str(value).strip("()")
    return value.item() if isinstance(value, np.generic) else value


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
