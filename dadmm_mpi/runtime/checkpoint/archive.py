"""The file format of checkpoints and final states: nested lists, dicts, numbers and arrays, without pickle.

A file is a line `dadmm VERSION CRC32`, a line of JSON, and the arrays' bytes. In the JSON an array stands as
{"$": [dtype, shape, offset]}. The checksum covers all after the first line.
"""

import dataclasses
import errno
import json
import math
import os
import zlib
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from dadmm_mpi.errors import InputError, RunError

VERSION = 4
_SMALL = 1000  # bytes; a view of a smaller array takes about as much as a copy


def write_archive(path: Path, content: Any) -> None:
    """The file appears whole or not at all, and is on the disk before an older one may be deleted."""
    arrays: list[bytes | memoryview] = []  # views, as a copy of a large state would double the memory
    size = 0

    def encode(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
            arrays.append(
                value.tobytes() if value.nbytes < _SMALL else np.ascontiguousarray(value).reshape(-1).data
            )
            size += value.nbytes
            return {"$": [value.dtype.str, value.shape, size - value.nbytes]}
        if isinstance(value, float | int | str | None):
            return value
        if _is_plain_list(value):  # as with an item per agent
            return value
        if isinstance(value, list | tuple):
            return list(map(encode, value))
        if isinstance(value, dict):
            return {str(key): encode(entry) for key, entry in value.items()}
        if dataclasses.is_dataclass(value):
            return {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
        raise RunError(f"a rule's state must hold arrays and numbers, not {type(value).__name__}")

    body = [json.dumps(encode(content), separators=(",", ":")).encode() + b"\n", *arrays]
    checksum = reduce(lambda so_far, part: zlib.crc32(part, so_far), body, 0)
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.writelines([b"dadmm %d %d\n" % (VERSION, checksum), *body])
        _sync(partial)
        partial.replace(path)
        _sync(path.parent)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def _is_plain_list(value: Any) -> bool:
    """Whether it is a list of only integers or only strings, which JSON takes as it is."""
    if not (isinstance(value, list) and value):
        return False
    return type(value[0]) in (int, str) and len(set(map(type, value))) == 1


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def read_archive(path: Path) -> Any:
    """The content, or None if the file is damaged."""
    try:
        head, body = path.read_bytes().split(b"\n", 1)
        version, checksum = map(int, head.removeprefix(b"dadmm ").split()[:2])
    except (OSError, ValueError):
        return None
    if version > VERSION:
        raise InputError(f"{path} was written in a newer format; upgrade dadmm-mpi to read it")
    if zlib.crc32(body) != checksum:
        return None
    text, data = body.split(b"\n", 1)

    def decode(entry: dict[str, Any]) -> Any:
        if "$" not in entry:
            return entry
        dtype, shape, offset = entry["$"]
        return np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()

    return json.loads(text, object_hook=decode)


def rebuild(model: Any, stored: Any) -> Any:
    """`stored` in the record types of `model`, which an archive does not keep."""
    if dataclasses.is_dataclass(model):
        record: Any = type(model)
        return record(**{key: rebuild(getattr(model, key), value) for key, value in stored.items()})
    if isinstance(model, tuple):
        fields = map(rebuild, model, stored)
        return type(model)(*fields) if hasattr(model, "_fields") else tuple(fields)
    if isinstance(model, dict):
        keys = {str(key): key for key in model}
        return {keys.get(key, key): rebuild(model.get(keys.get(key)), value) for key, value in stored.items()}
    return stored
