"""The one place where input files are opened, unzipped and decoded."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from ..runtime.errors import InputError
from ..runtime.machine import memory_limit

EXPANSION = 40  # the most bytes of memory that a byte of text takes while it is parsed


def read_bytes(path: Path) -> bytes:
    """A file's contents, unzipped if it is gzip."""
    limit = memory_limit() // EXPANSION
    too_large = InputError(f"{path}: it holds more than {limit / 1e6:,.0f} MB, the most that fits in memory when read.")
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                if (
                    path.stat().st_size > limit
                    or len(data := file.read(limit + 1 if not path.is_file() else -1)) > limit
                ):
                    raise too_large
                return data
            with gzip.open(file) as zipped:
                # The size in gzip's trailer wraps at 4 GB, so count before anything is kept.
                size = 0
                while chunk := zipped.read(2**22):
                    if (size := size + len(chunk)) > limit:
                        raise too_large
                zipped.seek(0)
                return zipped.read()
    except (EOFError, zlib.error, gzip.BadGzipFile, io.UnsupportedOperation) as error:
        raise InputError(f"{path}: the gzip file is cut short or damaged ({error}). Copy it again.") from None
    except OSError as error:
        hint = "Type paths with forward slashes." if "\\" in str(path) else "Check the path."
        raise InputError(f"{path}: {error.strerror}. {hint}") from None


def decode(data: bytes, path: Path) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    Numbers are the same in every code page, so the last resort can garble only names and comments.
    """
    head = data[:200]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: it begins as {encoding} text, but is cut short or damaged.") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: this is not a text file. Save it as text, such as CSV.")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
