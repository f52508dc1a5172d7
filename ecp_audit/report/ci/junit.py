"""JUnit XML: a test case for each finding or message, and one for each subject without any."""

from collections import defaultdict
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ecp_audit.report.ci.entries import Entry, entries
from ecp_audit.report.text import xml_safe
from ecp_audit.results.check import Check

_COUNTED = {"tests": "", "failures": "/failure", "errors": "/error", "skipped": "/skipped"}


def junit(check: Check) -> str:
    cases: dict[str, list[Element]] = defaultdict(list)
    with_findings = {finding.subject for finding in check.findings}
    for index, subject in enumerate(check.subjects):
        if subject.complete and index not in with_findings:
            name = "every rule can be met" if subject.instance else "no contradiction found"
            cases[str(subject)].append(Element("testcase", name=name, file=xml_safe(subject.file)))
    for entry in entries(check):
        suite = check.subjects[entry.finding.subject] if entry.finding else entry.location.file
        cases[str(suite)].append(_case(entry))

    root = Element("testsuites", name="ecp-audit check")
    for title, members in cases.items():
        element = SubElement(root, "testsuite", name=xml_safe(title))
        for case in members:
            case.set("classname", xml_safe(title))
            element.append(case)
    for element in (root, *root):
        for key, path in _COUNTED.items():
            element.set(key, str(len(element.findall(f".//testcase{path}"))))
    indent(root)
    # The same XML, but one that a CI runner cannot take for a command if it goes to the log.
    text = tostring(root, "us-ascii").decode().replace("::", "&#58;:").replace("##", "#&#35;")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _case(entry: Entry) -> Element:
    """Its name has no figures, since CI systems follow a case from run to run by its name."""
    name = f"{entry.code} {entry.fingerprint[:8]}"
    if finding := entry.finding:
        members = [*finding.rules, *finding.policies, *["capacities"] * finding.capacities]
        name = f"{entry.code} {finding.id}: {', '.join(members) or 'reach'} ({finding.state})"
    case = Element("testcase", name=xml_safe(name), file=xml_safe(entry.location.file))
    if entry.location.line:
        case.set("line", str(entry.location.line))
    properties = SubElement(case, "properties")
    SubElement(properties, "property", name="fingerprint", value=entry.fingerprint)
    result = SubElement(case, tag := _result_tag(entry))
    if tag != "system-out":
        result.attrib |= {"type": entry.code, "message": xml_safe(entry.lines[0])}
    result.text = "\n".join(map(xml_safe, (str(entry.location), *entry.lines)))
    return case


def _result_tag(entry: Entry) -> str:
    if entry.level != "error":
        return "skipped" if entry.finding else "system-out"
    undecided = entry.finding is not None and entry.finding.status == "undecided"
    return "error" if undecided or entry.code in ("input-error", "undecided") else "failure"
