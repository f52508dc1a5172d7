"""`ecp-audit report`."""

from pathlib import Path

import click

from ecp_audit.budget import Budget
from ecp_audit.cli.exits import BY_VERDICT, Exit
from ecp_audit.cli.options import FILE, ranks_outages, reads_instance, solves, writes
from ecp_audit.cli.output import Output
from ecp_audit.cli.streams import notify, progress, say


@click.command("report", short_help="Write the audit as a page to read, send or print.")
@reads_instance
@writes("html", default="audit.html")
@click.option("--log", type=FILE, help="Show the decisions in this governance log.")
@ranks_outages
@solves
def command(
    instance: Path,
    rules: Path | None,
    state: str | None,
    output: Output,
    log: Path | None,
    outages: bool,
    time_limit: float,
    gap: float,
) -> Exit:
    """Write the audit of INSTANCE (default city.yaml) as one page that works offline.

    The verdict has the first call on the time limit; the building plan and the frontier share
    what is left. Exits as diagnose does.
    """
    with progress() as tell:
        budget = Budget.start(time_limit, gap, progress=tell)
        from ecp_audit.api.page import gather
        from ecp_audit.report.content.diagnosis import headline
        from ecp_audit.report.html.page import render

        city = output.open_city(instance, rules)
        output.spare(log)
        dossier = gather(city, state, budget, log, outages)
        budget.progress("Drawing the page")
        page = render(dossier)
    notify(*dossier.diagnosis.notices)
    output.write(page)
    verdict = headline(dossier.diagnosis)
    say(f"{verdict.label.upper()}: {verdict.text}")
    say(f"Wrote {output.path}")
    return BY_VERDICT[dossier.diagnosis.verdict]
