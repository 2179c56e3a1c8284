"""Read a path, a URL or an open file as text: fetch it, unpack it and decode it."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import urllib.request
import zipfile
import zlib
from typing import IO, Any, TypeAlias

from afm_sm._checks import listing
from afm_sm.exceptions import InputError

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

MAX_BYTES = 2**28
"""The limit on a file's size (256 MiB), both before and after unpacking."""

_TIMEOUT_SECONDS = 60
"""How long a download may stall before it is given up."""
_CHUNK_BYTES = 2**16
"""The size of one read. It affects only speed."""
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
"""The first bytes of a zip archive that holds files, and of an empty one."""
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
)
# UTF-32 comes first: its little-endian byte order mark begins with UTF-16's mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(source: Source, encoding: str | None) -> str:
    """Return the text of `source`, with U+FFFD for the bytes that could not be decoded."""
    text = _fetch(source)
    if not isinstance(text, str):
        text = _unpack(text)  # Reusing the name frees the previous copy of the file's content.
        text = _decode(text, encoding)
    if "\0" in text:
        raise InputError("The file is not plain text: it holds NUL bytes. Save it as CSV.")
    return text.lstrip("\ufeff")


def _fetch(source: Source) -> str | bytes:
    """Return the content of `source` as it is stored: bytes, or text from a file in text mode."""
    if hasattr(source, "read"):
        try:
            return _read_limited(source)
        except UnicodeError as error:
            raise InputError(
                f"The open file cannot be decoded ({error}). Pass its path, or open it with 'rb'."
            ) from error
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"source must be a path, a URL or an open file; got {type(source).__name__}."
        )
    name = os.fsdecode(source)
    if "\n" in name:
        raise InputError("source holds text, not a path. Wrap it in io.StringIO.")
    if re.match(r"(https?|ftp|file)://", name, re.IGNORECASE):
        with urllib.request.urlopen(name, timeout=_TIMEOUT_SECONDS) as response:
            content = _read_limited(response)
            # read(size) raises no error if the connection closes early, so check for unread bytes.
            if getattr(response, "length", None):
                raise InputError("The download stopped before the end of the file. Try again.")
            return content
    if re.match(r"\w{2,}://", name):
        from pandas.io.common import get_handle

        with get_handle(name, "rb", is_text=False) as handles:
            return _read_limited(handles.handle)
    with open(os.path.expanduser(name), "rb") as file:
        return _read_limited(file)


def _read_limited(file: Any) -> Any:
    """Read an open file to its end, and refuse it as soon as it exceeds MAX_BYTES."""
    chunks = []
    size = 0
    while chunk := file.read(_CHUNK_BYTES):
        size += len(chunk)
        _check_size(size)
        chunks.append(chunk)
    empty = chunk[:0]  # Text or bytes, according to the mode of the file.
    return empty.join(chunks)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file exceeds the limit of {MAX_BYTES:,} bytes once unpacked. "
            "Check that it is the right file, or delete the parts you do not need."
        )


def _unpack(content: bytes) -> bytes:
    """Decompress zip, gzip, bzip2 or xz content. Return any other content unchanged."""
    try:
        if content.startswith(_ZIP_SIGNATURES):
            archive = zipfile.ZipFile(io.BytesIO(content))
            with archive, archive.open(_only_member(archive)) as member:
                return _read_limited(member)
        for magic, opener in _OPENERS.items():
            if content.startswith(magic):
                with opener(io.BytesIO(content)) as stream:
                    return _read_limited(stream)
    except InputError:
        raise
    except _ARCHIVE_ERRORS as error:
        raise InputError(
            f"The archive cannot be unpacked ({error}). Download it again, or unpack it yourself."
        ) from error
    return content


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Return the one file in a zip archive, ignoring folders and the files that macOS adds."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
    ]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise InputError("The file is a spreadsheet workbook. Save the sheet as CSV.")
    if len(names) != 1:
        raise InputError(
            f"The zip archive must hold one file; it holds {listing(names) or 'none'}. "
            "Pass the one you want, as zipfile.ZipFile(path).open(name)."
        )
    member = archive.getinfo(names[0])
    _check_size(member.file_size)
    # With other methods, zipfile unpacks everything at once, which would bypass the size limit.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("The zip archive uses a method other than deflate. Unpack it first.")
    return member


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a byte order mark, recognise UTF-16 by the zero byte in an ASCII character.
    if content[:1] == b"\0":
        return "utf-16-be"
    if content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        encoding = _detect_encoding(content)
    try:
        return content.decode(encoding, errors="replace")
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"encoding must name a text encoding, such as 'cp1252'; got {encoding!r}."
        ) from error
