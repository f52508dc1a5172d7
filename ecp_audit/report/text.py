"""Keeping users' text from acting on a terminal, a CI log or a file format."""

import csv
import re
from collections.abc import Iterable
from types import SimpleNamespace

# Control characters, line and paragraph separators, and the marks that reorder text.
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
# GitHub Actions obeys a line that starts with `::`; it and Azure obey `##[` or `##vso[` anywhere.
_LOG_COMMAND = re.compile(r"^[^\S\n]*(?=::)|#(?=#(?:vso)?\[)", re.MULTILINE)
# With the control characters, these are all that XML 1.0 cannot hold.
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def inert(text: str) -> str:
    """One line of text, with every control character spelled out as an escape."""
    return _ACTIVE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def xml_safe(text: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], inert(text))


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Each row ends in a line feed alone."""
    lines: list[str] = []
    # Told to end its rows so, the writer would leave a carriage return in a cell unquoted.
    csv.writer(SimpleNamespace(write=lines.append)).writerows([header, *rows])
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def without_log_commands(text: str) -> str:
    """Finished output, with a backslash in anything that a CI runner would take for a command."""
    return _LOG_COMMAND.sub(lambda found: found[0] + "\\", text)
