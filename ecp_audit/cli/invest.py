"""`ecp-audit invest`."""

from pathlib import Path
from typing import Any

import click

from ecp_audit.cli import options
from ecp_audit.cli.exits import BY_VERDICT, Exit
from ecp_audit.cli.output import FOR_A_GIS, Output
from ecp_audit.cli.streams import notify, progress, say
from ecp_audit.cli.views import view


@click.command("invest")
@options.reads_instance
@options.plans
@options.solves
@options.writes("table", "json", *FOR_A_GIS)
@options.carries_evidence
@options.shows_all
def command(instance: Path, rules: Path | None, output: Output, **asked: Any) -> Exit:
    """Say what to build, where, and at what cost.

    Finds the cheapest candidates that make every hard rule hold in every state, and what any
    new facility must achieve. The formats csv and geojson save the plan for a GIS.
    """
    from ecp_audit.analysis.investment.proposals import with_sites
    from ecp_audit.api.planning import invest
    from ecp_audit.report.content.investment import blocks, headline
    from ecp_audit.report.content.plans import who_loses

    with progress() as report:
        city = output.open_city(instance, rules)
        result = invest(city, progress=report, **asked)
    if output.form in FOR_A_GIS:
        notify(*result.notices)
        say(headline(city, result).text)
        if losers := who_loses(result, city.words):
            say(losers)
        if result.plan is None:
            notify("There is no plan to save, so this is the baseline of the city as it is.")
        city, closed = with_sites(city, result.estimate), result.closed if result.move else None
        output.export(city, result.state, result.allocation, result.sites, closed)
    else:
        output.publish(result, view(blocks, city))
    return BY_VERDICT[result.verdict]
