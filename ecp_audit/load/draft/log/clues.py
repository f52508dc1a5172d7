"""What speaks for or against each role in the name of a log's column. The first match counts."""

from ecp_audit.load.draft.choosing import Clues
from ecp_audit.load.draft.clues import NEVER
from ecp_audit.load.vocabulary import CALL_NUMBER, INCIDENT, NUMBER, ROW_NUMBER
from ecp_audit.schema.log import Clock, Moment

# Moments. `e times 06` is NEMSIS's eTimes.06.

DATE_OR_TIME = (
    r"\w*(date|time|dttm|stamp|datum|zeit)\w*|dt|tm|ts|at|on|of|and|day|hour|hr|heure|fecha|hora"
)
HOUR = "hour|hr|time|heure|hora|stunde"
_LATER_UNIT = r"2 ?nd|3 ?rd|third|last|^second|second (pump|unit|engine|appliance|arriv\w*)|erf"
NO_MOMENT = (
    rf"{_LATER_UNIT}|\w*(hosp|transport)\w*|dest\w*|facility|transfer\w*|handover|ed|stag(ed|ing)|"
    r"updated?|modified|edit\w*|loaded|export\w*|as of|birth|dob|onset|watch|shift|cancel\w*|"
    r"control\w*|contain\w*|ack\w*|built|target|due|e times (04|08|09|10|11|12|14|15)"
)
_LEFT = r"left|leave|leaving|depart\w*"
_ARRIVED = r"\w*(on ?scene|at ?scene|arriv)\w*|arr|arv|arvd|scene|on ?site|in attendance"
_CLEARED = r"\w*(clear|clos(e|ing)|complet|finish)\w*|clr|end|ended|return\w*|einsatzende|fin"
_EN_ROUTE = r"\w*en ?route\w*|enr|enrt|responding|mobile|activation|rolling|ausge?rück\w*"
_DISPATCHED = r"\w*(dispatch|assign|mobili[sz]|allocat)\w*|disp|dsp|alarmier\w*|despacho"
_CALL = r"call\w*|notruf\w*|anruf\w*|appel|llamada|melding"
MOMENT: dict[Moment, Clues] = {
    "received": {
        "dispatch(er)? (notified|received)|e times 02": 5,
        f"{_ARRIVED}|{_CLEARED}|{_EN_ROUTE}|{_DISPATCHED}|unit|patient|done": NEVER,
        r"\w*(receiv|receipt|psap)\w*|rcvd?|recd|recv|(phone|call) ?pick ?up|e times 01": 7,
        r"entry|entered|queued?|keystroke": 1,
        r"\w*(creat|report|alarm)\w*|alm": 4,
        f"{_CALL}|911|999|112|ring|answer(ed)?": 6,
        r"incident\w*|inc|event|open(ed)?|start|origin\w*|logged": 3,
        f"^(({DATE_OR_TIME}) ?)+$": 2,
        "response date|date response": 1,
    },
    "dispatched": {
        f"dispatch(er)? (notified|received)|{_ARRIVED}|{_CLEARED}|{_EN_ROUTE}": NEVER,
        f"{_DISPATCHED}|e times 03": 4,
        r"notified|paged?|toned?|alert\w*|sent": 3,
        r"alarm\w*|alm": 1,
    },
    "en_route": {
        f"{_ARRIVED}|{_CLEARED}": NEVER,
        f"{_EN_ROUTE}|e times 05": 4,
        f"({_LEFT}) (station|base)|turn ?out|response|responded": 2,
    },
    "arrived": {
        f"{_LEFT}|{_CLEARED}|station|base|quarters|home": NEVER,
        "patient|pt|e times 07": 1,
        f"{_ARRIVED}|e times 06|eintreff\\w*|eingetroffen|ankunft\\w*|llegada|ter plaatse": 4,
    },
    "cleared": {
        r"\w*(availab|in ?service)\w*|avail|e times 13": 5,
        r"\w*clear\w*|clr": 4,
        f"{_CLEARED}|e times 16": 3,
    },
}
SURE_RECEIPT = 7  # With fewer points, an earlier time may be the receipt.

_NOT_THE_RESPONSE = (
    rf"{_LATER_UNIT}|valid|indc|flag|met|goal|target|standard|limit|avg|average|mean|median|"
    r"percentile|p \d+|id|no|number|code|type|level|mode|area|zone|district|order|count|"
    r"hosp\w*|dest\w*|year|month|date"
)
_LENGTH = r"time|tm|seconds?|secs?|minutes?|mins?|s|ms|interval|duration"
RESPONSE: tuple[Clues, ...] = (
    {
        _NOT_THE_RESPONSE: NEVER,
        r"to (first )?(arriv\w*|(on ?)?scene)": 3,
        r"dispatch\w*|turn ?out|travel|handling|processing|chute": NEVER,
        rf"(response|resp|attendance)( \w+)* ({_LENGTH})|response ?time\w*|hilfsfrist": 4,
        rf"^response$|(first|1 ?st) (pump|unit|engine|appliance)( arriv\w*)? ({_LENGTH})": 3,
    },
    {"first|1 ?st|total": 1},
)

# The moment that each family of standards counts from, and what that times.
STANDARD_CLOCKS: dict[str, tuple[Clock, str]] = {
    "nfpa": ("en_route", "travel alone, from when the unit sets off"),
    "nhs": ("received", "the whole response, from the call"),
}

# Labels.

PRIVATE = (
    r"\w*addr\w*|adresse|street|str|intersection|cross|location|block(?! group)|premises?|"
    r"uprn|usrn|phone|caller|patient|full|lon\w*|lat\w*|easting|northing|x|y|point|geom\w*"
)
_KIND = r"types?|class\w*|category|group|desc\w*|status|level|priority|disposition"
_AMOUNT = "count|num(ber)? of|^num|total|seq\\w*|order|rank|year|month|week|hour|day"
_VEHICLE = "units?|apparatus|vehicle|veh|resource|appliance|truck|ambulance|medic|pump|fahrzeug"
NO_CALL_ID = f"{ROW_NUMBER}|row|{_VEHICLE}|{_KIND}|{_AMOUNT}|{PRIVATE}|station|sign|box|code|taker"
CALL_ID: Clues = {
    CALL_NUMBER: 4,
    f"^(master |cad )?({INCIDENT}|run)$|(run|alarm|dispatch|nopd) ({NUMBER}|item)": 3,
}
PLAIN_ID = f"({NUMBER})$"  # A call's, if rows share it, and else perhaps a row's.
FIRST_UNIT = "first|1 ?st|primary"
UNIT: Clues = {
    f"{_LATER_UNIT}|{_KIND}|{_AMOUNT}|station|base|als|time|address|apt|units|pumps": NEVER,
    f"({_VEHICLE}) ?({NUMBER}|name|code)|call ?sign|radio name|e response (13|14)": 3,
    f"^((first|primary|responding) )?({_VEHICLE})$|first (arriving )?unit": 2,
}
UNIT_TYPE: Clues = {f"({_VEHICLE}) ?(type|class|category|level)": 1}
PRIORITY: tuple[Clues, ...] = (
    {
        r"\w*priorit\w*|severity|acuity|urgency|triage": 4,
        "(call|incident|response) (category|group)|^category$": 2,
        "(call|incident) type": 1,
    },
    {"original|initial": -0.5},
)

_STATION = r"station|stn|sta|base|depot|post|squad|firehouse|hall|wache|caserne|stationname"
_STATION_AREA = rf"({_STATION}) (area|ground|district|zone|territory)|first due|incident station"
BARE_STATION = 2  # The points of a name that may mean the unit's station or the call's.
FACILITY: tuple[Clues, ...] = (
    {
        rf"{_LATER_UNIT}|{_STATION_AREA}|{_AMOUNT}|nearest|closest|police|post code|time": NEVER,
        rf"(from|home|origin|responding|first|dispatch\w*|{_VEHICLE})( \w+)? ({_STATION})": 4,
        "(deployed|dispatched|responded|sent) from$": 4,
        _STATION: BARE_STATION,
    },
    {"code|id": -0.25},
)
NO_FACILITY = rf"{_LATER_UNIT}|{_STATION_AREA}|{_KIND}|{_AMOUNT}|nearest|closest|dest\w*|hosp\w*"
NO_ZONE = f"{PRIVATE}|{_VEHICLE}|types?|priority|{_AMOUNT}|alarms|dest\\w*|hosp\\w*|origin of"
ZONE: tuple[Clues, ...] = (
    {
        r"zone|neighbo\w*|ward|tract|block group|geoid|lsoa|msoa|community|quartier|stadtteil": 5,
        _STATION_AREA: 4,
        r"district|beat|area|sector|arrondissement|bezirk|zip\w*": 3,
        "borough|battalion|precinct|division|town|city|municipality|county|region|parish": 2,
    },
    {"code|id": -0.25},
)
