"""junit.xml, written from the results so that it is the same with and without xdist."""

from collections.abc import Mapping
from itertools import groupby
from xml.etree import ElementTree as ET

from brahmic_verify.runs.reports import remarks
from brahmic_verify.runs.results import Record, Results
from brahmic_verify.runs.verdict import EXPECTED_FAILURES, PASSING
from brahmic_verify.text.display import printable

_COUNTED = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


def render(results: Results, seconds: Mapping[str, float], *, strict: bool = False) -> bytes:
    """Return the file. A failed check is a `failure`, and what did not finish is an `error`.

    A `strict` file obeys junit-10.xsd, the schema of Jenkins's xUnit plugin.
    """
    root = ET.Element("testsuites", name="brahmic-verify")
    failed = set(results["failed"])
    for name, records in groupby(results["checks"], lambda record: record["suite"]):
        suite = _suite(root, name, results)
        for record in records:
            _add_check(suite, record, seconds.get(record["id"], 0), record["id"] in failed)
    if results["problems"] or results["other_failures"] or not results["checks"]:
        _add_the_run(_suite(root, "run", results), results)
    for suite in root:
        for attribute, tag in _COUNTED.items():
            suite.set(attribute, str(len(suite.findall(f".//{tag}"))))
        total = sum(float(case.attrib["time"]) for case in suite.iter("testcase"))
        suite.set("time", f"{total:.3f}")
    if strict:
        for case in root.iter("testcase"):
            _move_properties_to_output(case)
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True))


def _move_properties_to_output(case: ET.Element) -> None:
    """Turn a case's properties into lines of text, since that schema allows it none."""
    for properties in case.findall("properties"):
        case.remove(properties)
        lines = [f"{each.get('name')}: {each.get('value')}" for each in properties]
        ET.SubElement(case, "system-out").text = "\n".join(lines)


def message_of(record: Record) -> str:
    """Return a check's verdict, both of its figures and its note, as one line."""
    has_both = record["printed"] is not None and record["shown"] is not None
    figures = f"{remarks.both_figures(record)}. " if has_both else ""
    return printable(f"{record['verdict']}: {figures}{record['note']}")


def _suite(root: ET.Element, name: str, results: Results) -> ET.Element:
    suite = ET.SubElement(root, "testsuite", name=name)
    about = {f"tokenizer_{k}": results["tokenizer"][k] for k in ("name", "sha256", "released")}
    _properties(suite, about | {"outcome": results["outcome"], "headline": results["headline"]})
    return suite


def _case(suite: ET.Element, name: str, seconds: float = 0) -> ET.Element:
    classname = suite.attrib["name"]
    return ET.SubElement(
        suite, "testcase", classname=classname, name=printable(name), time=f"{seconds:.3f}"
    )


def _add_check(suite: ET.Element, record: Record, seconds: float, has_failed: bool) -> None:
    case = _case(suite, record["id"], seconds)
    verdict = record["verdict"]
    values = {
        "verdict": verdict,
        "basis": record["basis"],
        "printed": record["printed"],
        "measured": record["shown"],
        "source": record["source"],
        "note": record["note"] or None,
    }
    _properties(case, values)
    message = message_of(record)
    if has_failed:
        ET.SubElement(case, "failure", type=verdict, message=message).text = message
    elif record["unfinished"]:
        _add_error(case, record["note"])
    elif verdict in EXPECTED_FAILURES:
        ET.SubElement(case, "skipped", type="pytest.xfail", message=message)
    elif verdict not in PASSING:
        ET.SubElement(case, "skipped", type="pytest.skip", message=message)


def _add_the_run(suite: ET.Element, results: Results) -> None:
    """Add what went wrong outside the checks, which a tool that reads only this file must see."""
    for number, problem in enumerate(remarks.problems(results), 1):
        _add_error(_case(suite, f"run/problem-{number}"), problem)
    for name in results["other_failures"]:
        ET.SubElement(_case(suite, name), "failure", type="failed", message="your own test failed")


def _add_error(case: ET.Element, problem: str) -> None:
    message = printable(f"incomplete: {problem}")
    ET.SubElement(case, "error", type="incomplete", message=message).text = message


def _properties(parent: ET.Element, values: Mapping[str, object]) -> None:
    properties = ET.SubElement(parent, "properties")
    for name, value in values.items():
        if value is not None:
            ET.SubElement(properties, "property", name=name, value=printable(str(value)))
