"""From a path to bytes and text: compression, encodings and line ends, settled in one place."""

import codecs
import importlib
import io
import re
from collections.abc import Sequence
from pathlib import Path

from dadmm_mpi.errors import InputError, printable

MAX_BYTES = 2**30
_HEAD = 65536  # characters, within which a binary file shows itself

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_FENCED = re.compile(r"\s*```\w*(\n.*\n)```\s*", re.DOTALL)  # pasted from a Markdown page
# Western text has accents here and there. Whole words of high bytes belong to another script.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def refusal(path: Path | str, cause: str, line: int | None = None) -> InputError:
    """The error for a fault in a file, at a line if one is known."""
    return InputError(printable(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}"))


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(items: Sequence[str], most: int) -> str:
    """The first few items, for a message."""
    shown = ", ".join(items[:most])
    return f"{shown}, ..." if len(items) > most else shown


def suffix_of(path: Path) -> str:
    """The extension that names the format, in lower case and looking through compression."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", Path(path).name.lower())).suffix


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is compressed."""
    if Path(path).is_dir():
        raise refusal(path, "this is a folder; give the path of a file")
    try:
        with open(path, "rb") as file:
            data = _read_past(file, limit)
    except FileNotFoundError:
        raise refusal(path, "there is no such file") from None
    except (OSError, ValueError) as error:
        raise refusal(path, f"cannot be read: {getattr(error, 'strerror', error)}") from None
    for magic, module in _COMPRESSIONS.items():
        if len(data) <= limit and re.match(magic, data):
            try:
                data = _read_past(importlib.import_module(module).open(io.BytesIO(data)), limit)
            except Exception as error:  # each decompressor has errors of its own
                raise refusal(path, f"the compressed file is damaged: {error}") from None
            break
    if len(data) > limit:
        raise refusal(path, f"the file is larger than the limit of {limit // 2**20} MB")
    if not data:
        raise refusal(path, "the file is empty")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, *, fallback: str | None = None) -> str:
    """Text from a file's bytes. `fallback` is the code page to assume where they are not Unicode."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise refusal(path, f"unknown encoding '{encoding}'; try utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise refusal(path, f"this is not valid {encoding} text; save the file as UTF-8", line) from None
        text = _decode_legacy(data, path, fallback)
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")  # joined files repeat the mark; DOS ends in Ctrl-Z
    if control := _CONTROL.search(text, 0, _HEAD) or re.search("\x00", text):
        line = text.count("\n", 0, control.start()) + 1
        raise refusal(path, f"this is a binary file, or text with the stray character {control[0]}", line)
    if not text or text.isspace():
        raise refusal(path, "the file is empty")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    fenced = _FENCED.fullmatch(text)
    return fenced[1] if fenced else text


def _read_past(file: io.BufferedIOBase, limit: int) -> bytes:
    """Everything in a stream, or just enough to show that it is longer than the limit."""
    data = bytearray()
    while len(data) <= limit and (chunk := file.read(2**22)):
        data += chunk
    return bytes(data)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    lanes = [data[offset:4096:4] for offset in range(4)]
    zeros = "".join("0" if lane.count(0) > len(lane) / 3 else "x" for lane in lanes)
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _decode_legacy(data: bytes, path: Path, fallback: str | None) -> str:
    raw = data.decode("latin-1")
    if _CONTROL.search(raw, 0, _HEAD):
        return raw  # binary, which the caller reports
    mixed = data.decode(errors="surrogateescape")
    if len(re.findall(r"[\x80-\ud7ff]", mixed)) >= len(_STRAY_BYTE.findall(mixed)):
        # UTF-8 that an older program has added to.
        return _STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed)
    foreign = None if fallback else _NOT_WESTERN.search(data)
    if foreign:
        fix = "save the file as UTF-8 (a table can also be given an `encoding`, such as cp1251 or shift_jis)"
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise refusal(path, f"the text is in an unknown code page; {fix}", line)
    return data.decode(fallback or "cp1252", errors="replace")
