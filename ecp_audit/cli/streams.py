"""Results go to standard output or a file; progress and notices to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import StringIO
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from ecp_audit.files import write_atomically
from ecp_audit.report.text import inert, without_log_commands

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ecp_audit.results.document import Document

FILE_WIDTH = 80


def say(message: str) -> None:
    """Write a message, which may quote users' text, to standard error."""
    lines = "\n".join(map(inert, message.split("\n")))
    _write(sys.stderr, without_log_commands(lines) + "\n")


def emit(text: str | Iterable[str], output: Path | None) -> None:
    if output is None:
        for piece in [text] if isinstance(text, str) else text:
            _write(sys.stdout, piece)
    else:
        write_atomically(output, text)


def publish(
    document: "Document", form: str, output: Path | None, view: Callable[[], "RenderableType"]
) -> None:
    """Write a result as JSON or as its table view, and its notices."""
    for notice in document.notices:
        say(f"Notice: {notice}")
    if form == "json":
        from ecp_audit.results.streaming import json_pieces

        emit(chain(json_pieces(document), "\n"), output)
    else:
        emit_view(view(), output)


def emit_view(view: "RenderableType", output: Path | None) -> None:
    from rich.console import Console

    literal = partial(Console, markup=False, emoji=False, highlight=False)
    console = literal(file=StringIO(), width=FILE_WIDTH, color_system=None) if output else literal()
    with console.capture() as capture:
        console.print(view, crop=False)
    lines = "".join(line.rstrip(" ") + "\n" for line in capture.get().splitlines())
    emit(without_log_commands(lines), output)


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
