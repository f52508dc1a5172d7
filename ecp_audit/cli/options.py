"""Options that several commands share."""

import math
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import click

from ecp_audit.budget import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from ecp_audit.cli.output import Output

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)

names_state = click.option(
    "--state", metavar="NAME", help="The state to audit.  [default: the first]"
)


class Finite(click.FloatRange):
    """A float range that also refuses `nan` and `inf`."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


def stack(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def reads_instance(command: Command) -> Command:
    """Adds the parameters `instance`, `rules` and `state`."""
    return stack(
        click.argument("instance", type=FILE, default="city.yaml"),
        click.option("--rules", type=FILE, help="Use this rule file, not the instance's own."),
        names_state,
    )(command)


def solves(command: Command) -> Command:
    """Adds the parameters `time_limit` and `gap`."""
    return stack(
        click.option(
            "--time-limit",
            type=Finite(min=0),
            default=DEFAULT_TIME_LIMIT,
            show_default=True,
            metavar="SECONDS",
            help="What is unproven by then is reported as undecided.",
        ),
        click.option(
            "--gap",
            type=Finite(min=0),
            default=DEFAULT_GAP,
            show_default=True,
            help="How close to the optimum an answer must be proven, as a share of it.",
        ),
    )(command)


def writes(*formats: str, default: str | None = None) -> Callable[[Command], Command]:
    """Adds the parameter `output`, an `Output`. The first format is the usual one.

    `default` is the file to write to, in place of standard output.
    """
    choices = formats or ("table", "json")
    return stack(
        click.option(
            "--format",
            "form",
            type=click.Choice(choices),
            default=choices[0],
            show_default=True,
            help="The form of the result.",
        ),
        click.option(
            "--output",
            "-o",
            type=FILE,
            default=default,
            show_default=True,
            help="Write the result to this file.",
        ),
        _as_one_output,
    )


def _as_one_output(command: Callable[..., Any]) -> Any:
    @wraps(command)
    def run(form: str, output: Path | None, full: bool = False, **rest: Any) -> Any:
        return command(output=Output(form, output, full), **rest)

    return run


def ranks_outages(command: Command) -> Command:
    """Adds the parameter `outages`."""
    text = "Also close each facility in turn, and rank what its loss would do."
    return click.option("--outages", is_flag=True, help=text)(command)


def shows_all(command: Command) -> Command:
    """Adds `--all` to the `Output` of `writes`."""
    text = "Show every row of long tables, not only the worst."
    return click.option("--all", "full", is_flag=True, help=text)(command)
