"""Whole files in and out. A failure is an input error, and leaves any old file as it was."""

import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from ecp_audit.errors import InputError, Mistake, Place


def read_whole(path: Path, fix: str) -> bytes:
    """`fix` tells the user what to do if the file cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        message = f"cannot be read: {error.strerror}"
        raise InputError(Mistake(message, Place(str(path)), fix)) from None


def write_atomically(path: Path, content: str | bytes | Iterable[str]) -> None:
    """Replace the file, or what it links to, in one step. Text is written as UTF-8."""
    pieces = [content] if isinstance(content, str | bytes) else content
    data = (p.encode(errors="backslashreplace") if isinstance(p, str) else p for p in pieces)
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device must be written to, not replaced.
            with path.open("wb") as stream:
                stream.writelines(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        fix = "choose a file in a folder that exists and that you can write to"
        message = f"cannot be written: {error.strerror}"
        raise InputError(Mistake(message, Place(str(path)), fix)) from None


def _replace(path: Path, data: Iterable[bytes]) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(data)
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
