"""A small body that unpacks to a huge one is refused by a process that has no room for it."""

import subprocess
import sys
import zlib

import brotli

from stockpot.values.compression import zstd
from stockpot.values.limits import MIB

SIZE, ROOM = 128 * MIB, 80 * MIB

READER = f"""
import asyncio, pathlib, resource, sys, psutil
from gateway.incoming import unpack
from stockpot.errors import TooLarge

resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + {ROOM},) * 2)
for file in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        asyncio.run(unpack(file.read_bytes(), file.name))
    except TooLarge:
        print(file.name)
"""


def test_a_bomb_is_refused_without_its_size_in_memory(tmp_path):
    gzip, br, zst = zlib.compressobj(1, wbits=31), brotli.Compressor(quality=1, lgwin=24), zstd.ZstdCompressor()
    packers = {"br": (br.process, br.finish), "gzip": (gzip.compress, gzip.flush), "zstd": (zst.compress, zst.flush)}
    for name, (pack, finish) in packers.items():
        (tmp_path / name).write_bytes(b"".join(pack(b" " * MIB) for _ in range(SIZE // MIB)) + finish())

    read = subprocess.run([sys.executable, "-c", READER, tmp_path], capture_output=True, text=True)

    assert read.stdout.split() == list(packers), read.stderr
