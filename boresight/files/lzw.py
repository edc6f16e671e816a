"""Unpacks the .Z files of Unix `compress`, in which older orbit archives are kept.

The libraries for it unpack a whole file in one call. This gives a piece at a time, so that size limits can stop it.
"""

from collections.abc import Iterable, Iterator

MAGIC = b"\x1f\x9d"

_CLEAR, _FIRST_WIDTH, _WIDEST = 256, 9, 16
_MOST_TABLE_BYTES = 256 * 2**20


def unpack_lzw(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Raises ValueError at damage that it can see. The format has no checksum and marks no end."""
    rest = iter(chunks)
    data = b""
    while len(data) < 3 and (chunk := next(rest, None)) is not None:
        data += chunk
    if len(data) < 3 or not _FIRST_WIDTH <= (widest := data[2] & 0x1F) <= _WIDEST:
        raise ValueError("its header is not valid")
    clears, start = bool(data[2] & 0x80), 3
    first_table = [bytes([byte]) for byte in range(256)] + [b""] * clears
    table, width, previous, table_bytes, out = first_table.copy(), _FIRST_WIDTH, b"", 0, bytearray()
    while True:
        # Codes come in groups of eight, and what is left of a group is padding when their width changes.
        while len(data) - start < width and (chunk := next(rest, None)) is not None:
            data, start = data[start:] + chunk, 0
        if not (group := data[start : start + width]):
            break
        start, bits = start + width, int.from_bytes(group, "little")
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = bits >> shift & (1 << width) - 1
            if clears and code == _CLEAR:
                table, width, previous, table_bytes = first_table.copy(), _FIRST_WIDTH, b"", 0
                break
            if code > len(table) - (not previous) or table_bytes > _MOST_TABLE_BYTES:
                yield bytes(out)
                raise ValueError("it holds a code that stands for nothing, or for too much")
            entry = table[code] if code < len(table) else previous + previous[:1]
            if previous and len(table) < 1 << widest:
                table.append(previous + entry[:1])
                table_bytes += len(previous)
            out += (previous := entry)
            if len(table) >= 1 << width and width < widest:
                width += 1
                break
        if len(out) >= size:
            yield bytes(out)
            out.clear()
    if out:
        yield bytes(out)
