"""Routed times, kept in the user's cache folder. Whatever is wrong there only costs time."""

import hashlib
import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecp_audit.errors import InputError
from ecp_audit.files import write_atomically

Arrays = dict[str, NDArray[Any]]


def cached(key: bytes, work: Callable[[], Arrays]) -> Arrays:
    """What `work` gives, which must depend on nothing but `key`."""
    name = f"{hashlib.sha256(key).hexdigest()}.times"
    with suppress(OSError, RuntimeError, ValueError):
        stored = (_folder() / name).read_bytes()
        if stored[:32] == _seal(name, stored[32:]):
            return dict(np.load(io.BytesIO(stored[32:])))
    arrays: dict[str, Any] = work()
    np.savez(packed := io.BytesIO(), **arrays)
    with suppress(OSError, RuntimeError, InputError):
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(_folder() / name, _seal(name, packed.getvalue()) + packed.getvalue())
    return arrays


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _folder() -> Path:
    if chosen := os.environ.get("ECP_AUDIT_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(base or Path.home() / usual, "ecp-audit")
