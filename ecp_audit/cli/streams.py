"""Results go to standard output; progress and notices to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from ecp_audit.report.text import inert, without_log_commands


def say(message: str) -> None:
    """Write a message, which may quote users' text, to standard error."""
    lines = "\n".join(map(inert, message.split("\n")))
    _write(sys.stderr, without_log_commands(lines) + "\n")


def notify(*notices: str) -> None:
    for notice in notices:
        say(f"Notice: {notice}")


def show(text: str | Iterable[str]) -> None:
    for piece in [text] if isinstance(text, str) else text:
        _write(sys.stdout, piece)


@contextmanager
def progress() -> Iterator[Callable[[str], None] | None]:
    """A spinner that says what is being done, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Reading the input") as status:
        yield lambda message: status.update(Text(inert(message)))


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. The exit code must still be the verdict's.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
