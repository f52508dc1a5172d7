"""The JSON Schema of each kind of file that users write."""

from typing import Any

from pydantic import BaseModel

from ecp_audit.gate.waivers import WaiverFile
from ecp_audit.schema.editors import schema_of
from ecp_audit.schema.instance import InstanceFile
from ecp_audit.schema.rules import RuleFile

_MODELS: dict[str, type[BaseModel]] = {
    "instance": InstanceFile,
    "rules": RuleFile,
    "waivers": WaiverFile,
}


def json_schema(kind: str) -> dict[str, Any]:
    return schema_of(_MODELS[kind])
