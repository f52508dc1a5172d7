"""`ecp-audit schema`."""

import json

import click

from ecp_audit.cli.exits import Exit
from ecp_audit.cli.options import writes
from ecp_audit.cli.output import Output


@click.command("schema")
@click.argument("kind", type=click.Choice(["instance", "rules", "waivers"]), default="instance")
@writes("json")
def command(kind: str, output: Output) -> Exit:
    """Print the JSON Schema of instance files, rule files or waiver files.

    An editor can use it to complete keys and mark mistakes as you type.
    """
    from ecp_audit.api.schemas import json_schema

    output.write(json.dumps(json_schema(kind), indent=2) + "\n")
    return Exit.FINE
