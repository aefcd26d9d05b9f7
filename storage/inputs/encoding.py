"""Decoding a file's bytes to text."""

import codecs

from storage.errors import Refusal

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = "\ufffd"


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Return a file's text, with every line end made a line feed.

    UTF-8, UTF-16 and marked UTF-32 are detected. One legacy code page cannot be told from another, so without
    `encoding` its characters outside ASCII become `UNDECODED`. That is harmless in a title or an unused column; readers
    refuse it in text that they keep.

    Args:
        data: The file's bytes.
        name: What messages call the file.
        encoding: The name of a Python codec, or None to detect the form of Unicode.

    Raises:
        Refusal: The given encoding is unknown or does not fit, or the file is binary.
    """
    try:
        text = data.decode(encoding) if encoding else data.decode(_unicode_form(data), errors="replace")
    except (LookupError, UnicodeError) as error:
        raise Refusal(f"{name} cannot be read as {encoding}: {error}. Correct the encoding setting.") from None
    if "\0" in text:
        raise Refusal(f"{name} is not a text file. Save it as CSV, xlsx or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(data: bytes) -> str:
    """Return the codec that a byte order mark or the pattern of zero bytes shows, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even = data[:200:2]
    odd = data[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else "utf-8"
