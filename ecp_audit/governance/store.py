"""The log on disk: one writer at a time, and no entry lost to a crash."""

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ecp_audit.errors import InputError, Mistake, Place
from ecp_audit.files import read_whole, write_atomically
from ecp_audit.governance.chain import HashChain, next_line, parse, read_entry
from ecp_audit.results.governance import Entry

LOCK_WAIT_SECONDS = 60.0  # An append takes seconds at most, so a longer wait means a hung writer.


def read(path: Path) -> HashChain:
    """The log as it stands, breaks and all. Takes no lock, so it works in a read-only folder."""
    return parse(_content(path), str(path))


def read_intact(path: Path) -> HashChain:
    return _intact(read(path), path)


def append(path: Path, compose: Callable[[Sequence[Entry]], Mapping[str, Any]]) -> list[Entry]:
    """Add the entry that `compose` makes from those before it, and return them all.

    Starts the log if there is none. The entry is on disk when this returns.
    """
    require_writable(path)
    target = path.resolve()
    try:
        with FileLock(target.with_name(target.name + ".lock"), timeout=LOCK_WAIT_SECONDS):
            data = _content(path) if path.exists() else b""
            chain = _intact(parse(data, str(path)), path)
            time = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            line = next_line(chain, time, compose(chain.entries))
            entry = read_entry(line)
            _write(target, data, chain.torn, line + b"\n")
    except Timeout:
        message = f"another program has been writing to it for {LOCK_WAIT_SECONDS:g} seconds"
        raise InputError(Mistake(message, Place(str(path)), "try again when it ends")) from None
    except OSError as error:
        fix = "choose a log in a folder that you can write to"
        message = f"cannot be written: {error.strerror}"
        raise InputError(Mistake(message, Place(str(path)), fix)) from None
    return [*chain.entries, entry]


def require_writable(path: Path) -> None:
    """Refuse a place that cannot hold a log. The lock would otherwise make a mistyped folder."""
    if not path.resolve().parent.is_dir() or (path.exists() and not path.is_file()):
        fix = "choose an ordinary file in a folder that exists"
        raise InputError(Mistake("cannot hold a governance log", Place(str(path)), fix))


def _write(path: Path, data: bytes, torn: bytes, line: bytes) -> None:
    if torn:
        # The new entry quotes the torn line. Swapping one for the other in a single step keeps
        # every line valid JSON, and survives a second crash.
        write_atomically(path, data.removesuffix(torn) + line)
        return
    with path.open("ab") as stream:
        stream.write(line if data[-1:] in (b"", b"\n") else b"\n" + line)
        stream.flush()
        os.fsync(stream.fileno())


def _content(path: Path) -> bytes:
    return read_whole(path, "check the name; `ecp-audit diagnose --log FILE` starts a log")


def _intact(chain: HashChain, path: Path) -> HashChain:
    if chain.breaks:
        first = chain.breaks[0]
        fix = "restore the log from a copy, or keep this one as it is and start another"
        message = f"the governance log's chain is broken: {first.reason}"
        raise InputError(Mistake(message, Place(str(path), first.line), fix))
    return chain
