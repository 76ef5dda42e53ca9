"""From a path to bytes: folders, compression and the limit on size."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ev_gym.errors import DataError

MAX_BYTES = 2**30
"""Of one source, unpacked. A million sessions in ACN-Data's wordy JSON come to 0.96 GB."""
MAX_FILES = 20_000

_CHUNK = 2**22
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
ZIP = b"PK\x03\x04"


def documents(source: str | os.PathLike[str]) -> Iterator[tuple[str, bytes]]:
    """The name and unpacked content of a file, or of each file in a folder or zip archive."""
    path = Path(source).expanduser()
    if not os.fspath(source) or not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise DataError(f"There is no file or folder {os.fspath(source)[:200]!r}: check the path.")
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and _shown(file.name))
        _check_count(str(path), len(files))
    _check_size(str(path), sum(file.stat().st_size for file in files))
    used = 0
    for file in files:
        try:
            with file.open("rb") as stream:
                packed = b"".join(_chunks(str(file), stream, used))
        except OSError as error:
            raise DataError(f"{file} cannot be opened ({error.strerror}): check it.") from None
        try:
            for name, content, size in _unpack(str(file), packed, used):
                used += size
                yield name, content
        except _DAMAGE as error:
            raise DataError(
                f"{file} cannot be unpacked ({error}): download it again, or unpack it yourself."
            ) from None


def _shown(name: str) -> bool:
    return not name.startswith((".", "~$")) and name.lower() not in ("thumbs.db", "desktop.ini")


def _check_count(name: str, files: int) -> None:
    if not 0 < files <= MAX_FILES:
        raise DataError(f"{name} holds {files:,} files: pass one with 1 to {MAX_FILES:,}.")


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} goes past the limit of {MAX_BYTES / 2**20:,.0f} MiB, unpacked: "
            "pass a shorter period or fewer columns."
        )


def _chunks(name: str, stream: Any, used: int) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK):
        used += len(chunk)
        _check_size(name, used)
        yield chunk


def _unpack(name: str, content: bytes, used: int) -> Iterator[tuple[str, bytes, int]]:
    for magic, unpacker in _UNPACKERS.items():
        if content.startswith(magic):
            # Measuring first, and keeping nothing, refuses a huge file in little memory.
            size = sum(map(len, _chunks(name, unpacker(io.BytesIO(content)), used)))
            content = unpacker(io.BytesIO(content)).read(size)
            break
    if not content.startswith(ZIP):
        yield name, content, len(content)
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    _check_size(name, used + size)
    if {"xl/workbook.xml", "mimetype"} & set(archive.namelist()):
        yield name, content, size
        return
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and _shown(PurePosixPath(member.filename).name)
    ]
    _check_count(name, len(members))
    for member in sorted(members, key=lambda member: member.filename):
        inner = archive.open(member).read(member.file_size)
        if inner.startswith(ZIP):
            raise DataError(f"{name} holds a workbook or another archive: unpack it first.")
        yield f"{name}/{member.filename}", inner, len(inner)
