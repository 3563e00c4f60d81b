"""Detect a text file's encoding, and decode it."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from orchestrator.tables.files.text_table import option
from stopping.validation import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
]
_SAMPLE = 1 << 16
_ENOUGH_TO_DETECT = 200  # bytes outside ASCII; on fewer, detection is often wrong
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_WESTERN_SIGNS = "€£¥°µ±§©®²³¼½¾·«»ºª¿¡™…\xa0\xd7\u2013\u2014\u2018\u2019\u201c\u201d\u201e"


def decode(data: bytes, encoding: str | None) -> str:
    """The text of ``data``."""
    encoding = encoding or _declared(data)
    if encoding is None and _is_binary(data[:_SAMPLE]):
        raise InputError("it is not a table. Give a CSV, TSV, Excel, Parquet or JSON file.")
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"there is no encoding {encoding!r}. Try {option('encoding', 'cp1252')}."
        ) from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"line {line} is not valid {encoding}. Save the file as UTF-8, or give its "
                f"encoding, such as {option('encoding', 'cp1252')}."
            ) from None
        text = data.decode(_code_page(data, error.start))
    return tidy(text)


def tidy(text: str) -> str:
    """Text that looks the same made the same: accents, spaces and line ends."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.lstrip("\ufeff"))
        text = re.sub(r"\xa0(?!\d{3})", " ", text)  # but between thousands it parts no columns
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _declared(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_binary(head: bytes) -> bool:
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head))
    return head.startswith(b"%PDF") or controls > len(head) / 50 or head.count(0) > len(head) / 4


def _code_page(data: bytes, offset: int) -> str:
    """The code page of a file that stops being UTF-8 at ``offset``, if it is clear."""
    line = data.count(b"\n", 0, offset) + 1
    start = data.rfind(b"\n", 0, offset) + 1
    sample = b"\n".join(
        text
        for text in data[start : start + 16 * _SAMPLE].splitlines()[:5000]
        if not text.isascii()
    )
    shown = sample.split(b"\n")[0][:60]
    lenient = data.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    valid = len(lenient) - len(lenient.encode("ascii", "ignore")) - broken
    if valid > 2 * broken:
        raise InputError(
            f"line {line} ({shown.decode('utf-8', 'replace')!r}) is not UTF-8, though the rest "
            f"is. Retype it, or give the file's encoding, such as {option('encoding', 'cp1252')}."
        )
    possible = [page for page in _CODE_PAGES if _decodes(data, page)]
    if "cp1252" in possible and _is_western(sample.decode("cp1252")):
        return "cp1252"
    found = list(from_bytes(sample, cp_isolation=possible)) if possible else []
    ranked = [codecs.lookup(match.encoding).name for match in found]
    telling = sum(byte > 127 for byte in sample) >= _ENOUGH_TO_DETECT
    if telling and len(ranked) == 1:
        return ranked[0]
    likely = [page for page in possible if page in ranked][:5] or possible[:5] or ["cp1252"]
    readings = "; ".join(f"{shown.decode(page, 'ignore')!r} in {page}" for page in likely)
    raise InputError(
        f"it is not UTF-8, and its encoding is not clear. Line {line} reads {readings}. "
        f"Give the right one, such as {option('encoding', likely[0])}, or save the file as UTF-8."
    )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_western(text: str) -> bool:
    """Whether all outside ASCII is an accent in a Latin word, or a usual sign beside one."""
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        chars = run.group()
        before, after = text[run.start() - 1 : run.start()], text[run.end() : run.end() + 1]
        letters = [char for char in chars if char.lower() in _WESTERN_LETTERS]
        signs = [char for char in chars if char in _WESTERN_SIGNS]
        if len(chars) > 2 or len(letters) + len(signs) < len(chars):
            return False
        if len(chars) == 2 and not (before.isalpha() or after.isalpha() or "\xa0" in chars):
            return False
        if before.isalpha() and after.isalpha() and set(signs) - set("\xa0\u2019\u2013\u2014·"):
            return False
    return True
