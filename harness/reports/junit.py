"""junit.xml: a suite for each scenario, and a test for each case."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from plantloop.harness.judging.result import Result
from plantloop.harness.reports.summary import by_scenario, printable, settings_of


def render(results: Sequence[Result]) -> str:
    root = Element("testsuites", _counts("plantloop", results))
    for scenario, own in by_scenario(results).items():
        suite = SubElement(root, "testsuite", _counts(scenario, own))
        for result in own:
            names = {"classname": printable(scenario), "name": printable(result.case or scenario)}
            test = SubElement(suite, "testcase", names, time=f"{result.wall_time:.3f}")
            if found := [*(("override", setting) for setting in settings_of([result])), *labels_of(result)]:
                properties = SubElement(test, "properties")
                for name, value in found:
                    SubElement(properties, "property", name=name, value=printable(value))
            if not result.passed:
                problem = SubElement(
                    test,
                    "failure" if result.verdict == "fail" else "error",
                    message=printable(result.problems[0]),
                )
                problem.text = printable("\n".join(result.problems))
            if result.cautions:
                SubElement(test, "system-err").text = printable("\n".join(result.cautions))
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def labels_of(result: Result) -> list[tuple[str, str]]:
    """The ids and the tags of its requirements, as names and values of properties."""
    tags = dict.fromkeys(tag for outcome in result.requirements for tag in outcome.tags)
    failed = dict.fromkeys(outcome.id for outcome in result.requirements if outcome.id and not outcome.passed)
    named = {"requirement": result.ids, "failed_requirement": failed, "tag": tags}
    return [(name, value) for name, values in named.items() for value in values]


def _counts(name: str, results: Sequence[Result]) -> dict[str, str]:
    verdicts = [result.verdict for result in results]
    return {
        "name": printable(name),
        "tests": str(len(results)),
        "failures": str(verdicts.count("fail")),
        "errors": str(verdicts.count("error")),
        "time": f"{sum(result.wall_time for result in results):.3f}",
    }
