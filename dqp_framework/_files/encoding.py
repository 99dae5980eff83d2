"""Bytes to text."""

import codecs
import re
import warnings

from dqp_framework._errors import DataError, DataWarning

UNDECODED = "\ufffd"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1259)), "cp932", "cp949", "cp950", "gbk"]
_SAMPLE_BYTES = 1 << 20


def decode(content: bytes, source: str, encoding: str | None) -> str:
    """Decode a text file, leaving ``UNDECODED`` wherever the encoding cannot be told.

    Such a character is an error only in a column that is used, which is not known yet.
    """
    encoding = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    if encoding is not None:
        return _decode_as(content, source, encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        first = error.start
    if re.search(rb"[\x01-\x08]", content[:4096]):
        raise DataError(f"{source} is not a table. Save the data as CSV, TSV, xlsx or Parquet.")
    if not _looks_western(content[first : first + _SAMPLE_BYTES]) or _is_partly_utf8(content):
        return content.decode("utf-8", errors="replace")
    text = content.decode("cp1252", errors="replace")
    line = len(content[: first + 1].splitlines())
    warnings.warn(
        f"{source}, line {line}: the file is not UTF-8 and was read as Western European (cp1252), "
        f"giving {text[max(first - 10, 0) : first + 10]!r}. If that is wrong, pass --encoding.",
        DataWarning,
        stacklevel=2,
    )
    return text


def encoding_remedy(content: bytes) -> str:
    """What to tell a user whose file could not be decoded."""
    from charset_normalizer import from_bytes

    remedy = "Save the file as UTF-8, or name its encoding with --encoding"
    if _is_partly_utf8(content):
        return f"The rest of the file is UTF-8, so retype this value. Otherwise: {remedy}."
    foreign = b"\n".join(re.findall(rb"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", content[:20_000]))
    guess = from_bytes(foreign, cp_isolation=_CODE_PAGES).best() if foreign else None
    return f"{remedy} (perhaps {guess.encoding})." if guess else f"{remedy}, such as cp1251."


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS if content.startswith(mark)), None)


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters leave a zero in every second byte of UTF-16."""
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        return content.removeprefix(codecs.BOM_UTF8).decode(encoding)
    except LookupError:
        raise DataError(
            f"--encoding {encoding!r} is not known. Use a name such as utf-8, cp1252 or gbk."
        ) from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise DataError(
            f"{source}, line {line}: the bytes {error.object[error.start : error.end]!r} are not "
            f"{encoding}. Pass another --encoding, or save the file again as UTF-8."
        ) from None


def _is_partly_utf8(content: bytes) -> bool:
    text = content[:_SAMPLE_BYTES].decode("utf-8", errors="replace")
    undecoded = text.count(UNDECODED)
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - undecoded
    return valid >= undecoded


def _looks_western(content: bytes) -> bool:
    """Western accents stand alone or in pairs; other scripts fill whole words with high bytes."""
    runs = re.findall(rb"[\x80-\xff]+", content)
    return all(len(run) <= 3 for run in runs) and sum(map(len, runs)) < 1.5 * len(runs)
