"""The audit of what really happened."""

from numbers import Integral

from ecp_audit.analysis.observed.audit import observe
from ecp_audit.api.inputs import FileName, as_loaded
from ecp_audit.budget import Progress
from ecp_audit.errors import InputError, Mistake
from ecp_audit.results.observed import Observed
from ecp_audit.schema.city import City


def observed(
    city: City | FileName = "city.yaml",
    *,
    state: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Observed:
    """Score the rules on the calls in the instance's log, and say why the late ones were late.

    The instance needs only `incidents` and `rules`. `seed` fixes the intervals.
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(Mistake(f"the seed, {seed!r}, must be a whole number, 0 or more"))
    return observe(as_loaded(city), state, int(seed), progress or (lambda _: None))
