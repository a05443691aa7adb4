"""Telling compressed content by how it starts, and unpacking it within a limit."""

import importlib
import re
import zlib
from typing import BinaryIO

# By the module that reads each. It is imported on demand, since Python can be built without bz2 and lzma.
_STARTS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "lzma": rb"\xfd7zXZ\x00"}


def decompressed(file: BinaryIO, limit: int, *, may_be_raw: bool = False) -> bytes | None:
    """What a seekable file of gzip, bzip2 or xz data holds, up to `limit` bytes; None for any other file.

    Raw bits can start with gzip's two bytes by chance. If the file `may_be_raw`, they must go on as gzip.
    """
    head = file.read(2**17)
    file.seek(0)
    kind = next((name for name, start in _STARTS.items() if re.match(start, head)), None)
    if kind is None or (kind == "gzip" and may_be_raw and not _goes_on_as_gzip(head)):
        return None
    with importlib.import_module(kind).open(file) as stream:
        try:
            while stream.read(2**20) and stream.tell() <= limit:  # Measure it before taking memory for it.
                pass
        except Exception as error:  # Each module has its own.
            cause = f"the {kind} data is damaged or cut short ({error})"
            raise ValueError(f"{cause}, so it does not unpack; copy it again") from None
        if (size := stream.tell()) > limit:
            raise ValueError(f"once unpacked, the content is past the limit of {limit:,} bytes")
        stream.seek(0)
        return stream.read(size)


def _goes_on_as_gzip(head: bytes) -> bool:
    """Only the first bytes are tried, so that damage further on is reported, and not read as bits."""
    stream = zlib.decompressobj(wbits=31)
    try:
        return bool(stream.decompress(head, 64)) or stream.eof
    except zlib.error:
        return False
