"""From a file to its text."""

from pathlib import Path

from bsde_cli.support.errors import InputError

MAX_FILE_BYTES = 100 * 2**20


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decoded(path, read_bytes(path))


def decoded(path: Path, data: bytes) -> str:
    from bs4 import UnicodeDammit  # It is slow to import.

    text = UnicodeDammit(data or b"\n", user_encodings=["utf-8", "cp1252"]).unicode_markup or ""
    if "\0" in text:
        raise InputError(f"{path}: is not text in UTF-8, or in UTF-16 with a byte-order mark")
    return "\n".join(text.replace("\r\n", "\n").split("\r")).strip("\ufeff\x1a")
