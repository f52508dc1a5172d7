"""`ecp-audit log`."""

import re
from pathlib import Path
from typing import Any

import click

from ecp_audit.cli import options
from ecp_audit.cli.exits import Exit
from ecp_audit.cli.output import Output

_names_log = click.argument("log", type=options.FILE)


def _decides(command: options.Command) -> options.Command:
    return options.stack(
        _names_log,
        click.argument("finding"),
        click.option("--name", required=True, help="Who decides."),
        click.option("--reason", required=True, help="Why."),
        click.option("--city", metavar="NAME", help="The city, where several share the log."),
        options.writes(),
    )(command)


def _whole_hash(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    if value is not None and not re.fullmatch("[0-9a-fA-F]{64}", value):
        raise click.BadParameter(f"{value!r} is not a hash of 64 hexadecimal digits.")
    return value


@click.group("log")
def command() -> None:
    """Confirm or overrule a finding's source, on the record.

    `ecp-audit diagnose --log FILE` starts a governance log and adds each audit to it.
    """


@command.command()
@_decides
def confirm(**given: Any) -> Exit:
    """Agree with the source proposed for FINDING, an id such as F-1a2b3c4d."""
    return _decide(**given)


@command.command()
@click.option(
    "--source",
    required=True,
    type=click.Choice(["rule", "algorithm", "infrastructure"]),
    help="The source in your judgement.",
)
@_decides
def overrule(**given: Any) -> Exit:
    """Put another source beside the one proposed for FINDING, an id such as F-1a2b3c4d."""
    return _decide(**given)


@command.command()
@_names_log
@click.option(
    "--expect",
    metavar="HASH",
    callback=_whole_hash,
    help="A hash noted earlier. The log must still hold that entry.",
)
@options.writes()
def show(log: Path, expect: str | None, output: Output) -> Exit:
    """List the entries and check the chain. Exits with 1 if it is broken."""
    from ecp_audit.api.governance import read_log
    from ecp_audit.report.terminal.governance import blocks

    output.spare(log)
    history = read_log(log, expect)
    output.publish(history, blocks)
    return Exit.FINE if history.intact else Exit.FINDINGS


def _decide(log: Path, finding: str, output: Output, **decision: Any) -> Exit:
    from ecp_audit.api.governance import record_decision
    from ecp_audit.report.terminal.governance import receipt

    output.spare(log)
    output.publish(record_decision(log, finding, **decision), receipt)
    return Exit.FINE
