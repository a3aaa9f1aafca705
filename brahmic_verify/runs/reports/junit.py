"""junit.xml, written from the results so that it is the same with and without xdist."""

from collections.abc import Mapping
from itertools import groupby
from xml.etree import ElementTree as ET

from brahmic_verify.review.judging import Verdict
from brahmic_verify.runs.results import Record, Results, bare_record, fails_the_run
from brahmic_verify.text.display import printable


def render(results: Results, seconds: Mapping[str, float]) -> bytes:
    # A run that stopped early must not look green to a tool that reads only this file.
    problems = [
        bare_record(f"run/problem-{number}", Verdict.FAILED, problem)
        for number, problem in enumerate(results["problems"], 1)
    ]
    root = ET.Element("testsuites", name="brahmic-verify")
    about = {
        f"tokenizer_{key}": results["tokenizer"][key] for key in ("name", "sha256", "released")
    }
    for name, records in groupby(results["checks"] + problems, lambda record: record["suite"]):
        suite = ET.SubElement(root, "testsuite", name=name)
        _properties(suite, about)
        for record in records:
            _case(
                suite, record, seconds.get(record["id"], 0), strict=results["environment"]["strict"]
            )
        for attribute, tag in {
            "tests": "testcase",
            "failures": "failure",
            "skipped": "skipped",
        }.items():
            suite.set(attribute, str(len(suite.findall(f".//{tag}"))))
        suite.set("errors", "0")
        suite.set(
            "time", f"{sum(float(case.attrib['time']) for case in suite.iter('testcase')):.3f}"
        )
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True))


def _case(suite: ET.Element, record: Record, seconds: float, *, strict: bool) -> None:
    case = ET.SubElement(
        suite,
        "testcase",
        classname=record["suite"],
        name=printable(record["id"]),
        time=f"{seconds:.3f}",
    )
    verdict = record["verdict"]
    values = {"printed": record["printed"], "measured": record["shown"], "source": record["source"]}
    _properties(
        case,
        {"verdict": verdict, "basis": record["basis"], **values, "note": record["note"] or None},
    )
    message = printable(f"{verdict}: {record['note']}")
    if fails_the_run(record, strict=strict):
        ET.SubElement(case, "failure", type=verdict, message=message).text = message
    elif verdict not in (Verdict.REPRODUCED, Verdict.MET):
        expected = verdict in (Verdict.REFUTED, Verdict.KNOWN_FAILURE)
        ET.SubElement(
            case, "skipped", type="pytest.xfail" if expected else "pytest.skip", message=message
        )


def _properties(parent: ET.Element, values: Mapping[str, object]) -> None:
    properties = ET.SubElement(parent, "properties")
    for name, value in values.items():
        if value is not None:
            ET.SubElement(properties, "property", name=name, value=printable(str(value)))
