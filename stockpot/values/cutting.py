"""Cuts a large text into pieces at places that its content picks, so texts with a stretch in common share pieces."""

import base64
import hashlib
from collections.abc import Iterator

from pyfastcdc import FastCDC

_PIECE_BYTES = 8 * 1024


def cut(text: bytes) -> Iterator[memoryview]:
    """No piece begins inside a character."""
    start, whole = 0, memoryview(text)
    for chunk in FastCDC(_PIECE_BYTES).cut_buf(text):
        end = chunk.offset + chunk.length
        while start < end < len(text) and text[end] & 0xC0 == 0x80:
            end -= 1
        if end > start:
            yield whole[start:end]
        start = end


def name_of(piece: bytes | memoryview) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(piece).digest()[:18]).decode()
