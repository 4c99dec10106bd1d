import gzip
import random
import zlib

import brotli
import pytest

from stockpot.errors import BadValue
from stockpot.values.compression import unpacked, zstd
from stockpot.values.limits import MIB

TEXT = random.Random(1).randbytes(20_000) + b"soup " * 300_000
PACKERS = [
    ("gzip", gzip.compress),
    ("X-Gzip", gzip.compress),
    ("deflate", zlib.compress),
    ("deflate", lambda content: zlib.compress(content, wbits=-15)),
    ("br", lambda content: brotli.compress(content, quality=1)),
    ("zstd", zstd.compress),
    ("gzip, identity, br", lambda content: brotli.compress(gzip.compress(content), quality=1)),
]


async def pieces(packed, coding, size=1 << 30):
    async def chunks():
        for start in range(0, len(packed), size):
            yield packed[start : start + size]

    return [piece async for piece in unpacked(chunks(), coding)]


async def refusal(packed, coding):
    with pytest.raises(BadValue) as raised:
        await pieces(packed, coding)
    return raised.value.code


@pytest.mark.parametrize(("coding", "pack"), PACKERS)
async def test_a_body_is_unpacked_however_it_is_cut_into_chunks(coding, pack):
    assert b"".join(await pieces(pack(TEXT), coding)) == TEXT
    assert b"".join(await pieces(pack(TEXT), coding, 999)) == TEXT
    assert b"".join(await pieces(pack(b"soup"), coding, 1)) == b"soup"
    assert await pieces(b"", coding) == []


@pytest.mark.parametrize(("coding", "pack"), PACKERS)
async def test_a_small_body_that_unpacks_to_a_large_one_comes_in_bounded_pieces(coding, pack):
    sizes = [len(piece) for piece in await pieces(pack(bytes(8 * MIB)), coding)]

    assert sum(sizes) == 8 * MIB and max(sizes) <= MIB


@pytest.mark.parametrize(("coding", "pack"), PACKERS)
async def test_a_body_that_is_cut_short_is_told_from_a_damaged_one(coding, pack):
    assert await refusal(pack(TEXT)[:-5], coding) == "truncated_compression"
    assert await refusal(b"\xff" * 50, coding) == "damaged_compression"


@pytest.mark.parametrize(("coding", "pack"), [("gzip", gzip.compress), ("zstd", zstd.compress)])
async def test_streams_may_follow_each_other(coding, pack):
    assert b"".join(await pieces(pack(b"one ") + pack(b"two"), coding)) == b"one two"


@pytest.mark.parametrize("coding", ["compress", "gzip, gzip, gzip, gzip"])
async def test_unknown_and_too_many_codings_are_refused(coding):
    assert await refusal(b"x", coding) == "unknown_compression"


async def test_zstd_cannot_ask_for_a_huge_window():
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 27})

    assert await refusal(packer.compress(b"soup") + packer.flush(), "zstd") == "damaged_compression"


async def test_what_passes_between_two_codings_is_bounded_even_if_it_unpacks_to_nothing():
    skipped_frame = b"\x50\x2a\x4d\x18" + (65 * MIB).to_bytes(4, "little") + bytes(65 * MIB)

    assert await refusal(zstd.compress(skipped_frame), "zstd, zstd") == "damaged_compression"
