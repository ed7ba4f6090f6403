"""Bring text in any of the usual encodings to UTF-8."""

import codecs
import re

from imputation_pipeline.errors import InputError
from imputation_pipeline.files.accounts import Account

_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# Windows-1252 is Latin-1 with printable signs in place of control codes; five of those codes it leaves alone.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
_ACCENTED_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\uffff]*")
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f\xa0…–—]{4}")
_SIGN_IN_WORD = re.compile(r"[A-Za-z][\x80-\x9f¡-©«¬®-³¶¸¹»-¿‚ƒ„†‡ˆ‰‹˜›][A-Za-z]")
_SAMPLE = 1_000_000


def as_utf8(data: bytes, encoding: str | None, account: Account) -> bytes:
    """A byte-order mark decides, then valid UTF-8, then the setting. What is left is Western, if it looks it."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        return _recoded(data, marked, account)
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(
            "is not a table in a known format",
            file=account.file,
            remedy="Save it as CSV, Excel, Parquet, Stata or SPSS.",
        )
    data = data.removeprefix(codecs.BOM_UTF8)
    if _is_utf8(data):
        account.fact("UTF-8")
        return data
    return _recoded(data, encoding, account) if encoding else _western(data, account)


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _recoded(data: bytes, encoding: str, account: Account) -> bytes:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"is not valid {encoding} text",
            file=account.file,
            row=data[: error.start].count(b"\n") + 1,
            remedy="Save it as UTF-8, or set `encoding` (--encoding) to the right one.",
        ) from None
    account.fact(encoding)
    return text.removeprefix("\ufeff").encode()


def _western(data: bytes, account: Account) -> bytes:
    text = codecs.charmap_decode(data, "strict", _WESTERN)[0]
    lines = [line for line in data.splitlines() if not line.isascii()]
    legacy = [line for line in lines if not _is_utf8(line)]
    sample = "\n".join(_line(line) for line in legacy[:2000])[:_SAMPLE]
    words = _ACCENTED_WORD.findall(sample)
    if foreign := next((word for word in words if _OTHER_SCRIPT.search(word)), None):
        raise InputError(
            f"is neither UTF-8 nor Western European text, in which it would read '{foreign[:30]}'",
            file=account.file,
            row=text[: max(text.find(foreign), 0)].count("\n") + 1,
            remedy=f"Save it as UTF-8, or set `encoding` (--encoding){_likely(data)}.",
        )
    if len(legacy) < len(lines):  # files of both kinds were joined
        text = "".join(map(_line, data.splitlines(keepends=True)))
        account.fact("partly UTF-8")
    odd = next((word for word in words if _SIGN_IN_WORD.search(word)), None)
    account.fact("Windows-1252")
    account.note(
        "encoding assumed",
        f"Read as Windows-1252 (Latin-1), which gives '{(odd or words[0])[:30]}'. If that is wrong, set `encoding`.",
        "warning" if odd else "info",
    )
    return text.encode()


def _line(line: bytes) -> str:
    return line.decode() if _is_utf8(line) else "".join(_WESTERN[code] for code in line)


def _likely(data: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(data[:_SAMPLE]).best()
    return f"; it may be {best.encoding}" if best else ""
