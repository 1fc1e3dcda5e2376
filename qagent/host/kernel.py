"""Reading and writing the kernel's small text files."""

import os

PROC = "/proc"  # where the files about the host are read
KIB = 1024


def read(path: str) -> str:
    return os.fsdecode(read_bytes(path))


def read_bytes(path: str) -> bytes:
    # Several times cheaper than open(), and a busy agent does this thousands of times a second.
    descriptor = os.open(path, os.O_RDONLY)
    try:
        data = b""
        while chunk := os.read(descriptor, 16384):
            data += chunk
        return data
    finally:
        os.close(descriptor)


def proc(name: str) -> str:
    return read(f"{PROC}/{name}")


def write(path: str, value: object) -> None:
    descriptor = os.open(path, os.O_WRONLY)
    try:
        os.write(descriptor, str(value).encode())
    finally:
        os.close(descriptor)


def raise_to(path: str, least: int) -> None:
    """Of a file with one number. Raises OSError or ValueError."""
    descriptor = os.open(path, os.O_RDWR)
    try:
        if int(os.pread(descriptor, 32, 0)) < least:
            os.write(descriptor, b"%d" % least)
    finally:
        os.close(descriptor)


def number(text: str, key: str) -> int | None:
    """The number on the line that starts with `key`, in bytes if the line says kB."""
    _, found, rest = f"\n{text}".partition(f"\n{key}")
    words = rest.partition("\n")[0].split()
    if not found or not words or not words[0].isdecimal():
        return None
    return int(words[0]) * (KIB if words[1:] == ["kB"] else 1)


def total(text: str, *keys: str) -> int:
    """The sum of those numbers, for lines that some kernels leave out."""
    return sum(number(text, key) or 0 for key in keys)
