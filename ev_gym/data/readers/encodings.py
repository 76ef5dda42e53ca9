"""Which encoding a file's bytes are in."""

import codecs
import re

from ev_gym.data.readers.options import Options
from ev_gym.data.readers.words import SPELT, VOCABULARY

_MARKS = {bytes.fromhex(mark): name for mark, name in VOCABULARY["encodings"]["marks"].items()}
_CHUNK = 2**22


def encoding_of(content: bytes, options: Options) -> str:
    """The encoding that the bytes mark, or else the user's, or else the one that they fit."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or options.encoding or _fitting(content)
    options.note("encoding", encoding, given=options.encoding and not marked, stated=marked)
    return encoding


def _fitting(content: bytes) -> str:
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if content[first:1000:2].count(0) > len(content[:1000]) / 4:
            return encoding
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(content[start : start + _CHUNK])
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Of those that give the most known words, Windows-1252 unless that garbles the text."""
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.split(rb"[,;\t\r\n]", content[:_CHUNK]))
    sample = b" ".join([cell for cell in cells if not cell.isascii()][:1000])
    texts = {page: sample.decode(page, "replace") for page in VOCABULARY["encodings"]["code_pages"]}
    known = {page: len(SPELT["telling"].findall(text)) for page, text in texts.items()}
    pages = [page for page in known if known[page] == max(known.values())]
    if "cp1252" in pages and not SPELT["garbled"].search(texts["cp1252"]):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]
