"""Bytes to text, however Notepad, Excel or a logger saved them."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from supervisor.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SHIFT_JIS = "cp932"
WINDOWS_1252 = "cp1252"

# Much Western text is also valid Shift-JIS: "°C" reads as a kana and "C". These bytes are usual
# in Japanese and all but unknown elsewhere: a lead byte that is no Western punctuation, and
# two-byte characters of two high bytes or in a row. Half-width kana alone prove nothing, as
# Chinese and Korean use the same bytes; but a MELSEC log is Shift-JIS.
_JAPANESE = re.compile(
    rb"[\x81-\x83\x87\x88\x8b\x8d\x8f\x90\x98\x9b\x9d][\x40-\xfc]"
    rb"|[\x81-\x9f][\x80-\xfc]"
    rb"|[\x81-\x9f][\x40-\x7e][\x81-\x9f][\x40-\xfc]"
    rb"|^\[LOGGING\]"
)
_NOT_WESTERN = re.compile(r"[¡-ÿ]{4}")
_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 1 << 16
_HIGH_BYTES = bytes(range(0x80, 0x100))
# A logger that loses power pads its file with zeros; DOS tools end one with Ctrl-Z.
PADDING = "\x00\x1a"


def decode_as(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of the file called `name`, and its encoding. A mark overrules `encoding`."""
    (text, found), (rest, _) = decode_pieces([data], name, encoding)
    return (text + rest).lstrip("\ufeff").rstrip(PADDING), found


def decode_pieces(
    pieces: Iterable[bytes], name: str, encoding: str | None
) -> Iterator[tuple[str, str]]:
    """As `decode_as`, piece by piece. The first piece that is not ASCII settles the encoding."""
    decoder, line = None, 1
    for index, data in enumerate(chain(pieces, [b""])):
        if not index:
            marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
            encoding = marked or encoding or _unmarked_utf16(data)
        if not encoding and not data.isascii():
            # A long piece may end in the middle of a character.
            encoding = _code_page(data.rstrip(_HIGH_BYTES) if len(data) > _SAMPLE else data, name)
        try:
            if encoding and not decoder:
                b" ".decode(encoding, "ignore")  # refuses codecs that are not for text
                decoder = codecs.getincrementaldecoder(encoding)()
            text = decoder.decode(data, final=not data) if decoder else data.decode()
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding or "", "replace").count("\n")
            raise InputError(
                f"{name}, line {line}: this is not {encoding} text. Save the file again as UTF-8."
            ) from None
        except (LookupError, ValueError):
            raise InputError(
                f"{name}: {encoding!r} is not a text encoding. Try utf-8, shift-jis or cp1252."
            ) from None
        if not index and _NOT_TEXT.search(text.rstrip(PADDING), 0, _SAMPLE):
            raise InputError(
                f"{name} is not a text file. Check the name, or save it again as UTF-8."
            )
        line += text.count("\n")
        yield text, encoding or "utf-8"


def _unmarked_utf16(data: bytes) -> str | None:
    sample = data[:_SAMPLE].rstrip(b"\x00")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 8 <= len(sample):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, name: str) -> str:
    """The encoding of bytes that are not all ASCII, and have no byte-order mark."""
    with suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8"
    # A stray byte must not turn the rest of a UTF-8 file into nonsense in another code page.
    text = data[: 16 * _SAMPLE].decode("utf-8", "replace")
    faults = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) - faults >= max(1, 2 * faults):
        return "utf-8"
    with suppress(UnicodeDecodeError):
        if _JAPANESE.search(data) and data.decode(SHIFT_JIS):
            return SHIFT_JIS
    with suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(data.decode(WINDOWS_1252)):
            return WINDOWS_1252
    raise InputError(
        f"{name} is not text in UTF-8, UTF-16, Shift-JIS or Windows-1252. Save it again as "
        "UTF-8, or name its code page where the command has --encoding."
    )
