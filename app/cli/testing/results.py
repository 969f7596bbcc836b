"""The results of `grantline test`, as text and as JUnit XML."""

from collections.abc import Iterator
from itertools import groupby
from xml.etree import ElementTree

from app.cli.text import fix_lines, some
from app.escapes import printable
from app.policy.testing.results import Results, TestResult


def _account(test: TestResult) -> list[str]:
    lines = [test.problem or ""]
    if explanation := test.explanation:
        lines.append(explanation.summary)
        lines += (
            f"- {step.text}" for step in explanation.steps if step.text.lower() not in explanation.summary.lower()
        )
        lines += fix_lines(explanation.fix)
    return lines


def _position(test: TestResult) -> str:
    return ":".join(str(part) for part in (test.file, test.line) if part is not None)


def as_text(results: Results) -> Iterator[str]:
    for test in results.tests:
        if not test.passed:
            yield f"FAILED {_position(test)}: {test.name}"
            yield from (f"  {line}" for line in _account(test))
    for kind, coverage in (("Roles", results.roles), ("Rules", results.rules), ("Relations", results.relations)):
        if results.tests and (names := coverage.unexercised):
            total = len(names) + len(coverage.exercised)
            yield f"{kind} that no test exercised ({len(names)} of {total}): {some(names, len(names))}"
    yield f"{results.passed} passed, {results.failed} failed"


def as_junit(results: Results, errors: list[str]) -> bytes:
    """One suite a file. Each of `errors` is a case too, so that a report of a bad file never looks green."""

    def element(parent: ElementTree.Element, tag: str, lines: list[str], /, **fields: object) -> ElementTree.Element:
        # XML cannot hold most control characters, even escaped.
        attributes = {name: printable(str(value)) for name, value in fields.items() if value is not None}
        child = ElementTree.SubElement(parent, tag, attributes)
        child.text = "\n".join(map(printable, lines))
        return child

    counts = {"tests": len(results.tests) + len(errors), "failures": results.failed, "errors": len(errors)}
    root = ElementTree.Element("testsuites", {"name": "grantline"} | {name: str(n) for name, n in counts.items()})
    for file, group in groupby(results.tests, lambda test: test.file):
        tests = list(group)
        failures = sum(not test.passed for test in tests)
        suite = element(root, "testsuite", [], name=file, tests=len(tests), failures=failures, errors=0)
        for test in tests:
            case = element(suite, "testcase", [], name=test.name, classname=file, file=file, line=test.line)
            if not test.passed:
                element(case, "failure", [_position(test), *_account(test)], message=test.problem)
    if errors:
        suite = element(root, "testsuite", [], name="errors", tests=len(errors), failures=0, errors=len(errors))
        for error in errors:
            first = error.partition("\n")[0]
            case = element(suite, "testcase", [], name=first, classname="errors")
            element(case, "error", error.split("\n"), message=first)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
