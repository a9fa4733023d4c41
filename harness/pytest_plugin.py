"""Scenario files as pytest tests, and the `plantloop` fixture.

pytest loads this in every project that has Plantloop installed, so it imports nothing heavy until it is used.
"""

import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from plantloop.errors import InputError, listed
from plantloop.harness.scenario import catalog

if TYPE_CHECKING:
    from plantloop.harness import Result, Scenario
    from plantloop.harness.rigs.holding import Hold  # noqa: F401
    from plantloop.harness.scenario.case import Case
    from plantloop.harness.scenario.setup import Setup  # noqa: F401

_KEPT = pytest.StashKey[Path]()  # where results wait for the report, from any xdist worker
_HOLD = pytest.StashKey["Hold"]()
_SETUP = pytest.StashKey["Setup"]()
_FRAGMENTS = pytest.StashKey[set[Path]]()
_LEFT_OUT = pytest.StashKey[list[str]]()
_ACCEPTED = "plantloop accepted"  # a property of a test, which also reaches us from an xdist worker


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("plantloop")
    group.addoption("--plantloop-out", metavar="DIR", help="write traces, results and report.html here")
    for word in ("id", "tag"):
        text = f"run only the cases that have a requirement with this {word}"
        group.addoption(f"--plantloop-{word}", action="append", default=[], metavar=word.upper(), help=text)
    group.addoption("--plantloop-accept", action="store_true", help="accept these runs as the new baselines")
    group.addoption(
        "--plantloop-in-process", action="store_true", help="run in pytest's process, for a debugger"
    )
    group.addoption("--plantloop-rig", metavar="FILE|virtual", help="put a rig in the place of every plant")
    group.addoption("--plantloop-wait", action="store_true", help="queue for a rig that is busy")
    group.addoption("--plantloop-speed", metavar="X", type=float, help="run X times faster than real time")
    group.addoption("--plantloop-compiled", action="store_true", help="run the controllers' generated C")
    group.addoption(
        "--plantloop-strict", action="store_true", help="let a doubt fail a scenario in format 1 too"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    """This early, since a broken conftest.py ends pytest before anything else of ours is called."""
    if folder := getattr(early_config.known_args_namespace, "plantloop_out", None):
        from plantloop.harness import reports

        try:
            reports.withdraw(Path(folder))
        except InputError as error:
            raise pytest.UsageError(str(error)) from None


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "plantloop: a case of a Plantloop scenario file")
    config.addinivalue_line("markers", "plantloop_rig: needs a rig, and is skipped without --plantloop-rig")
    options = config.getoption("plantloop_rig"), config.getoption("plantloop_speed")
    is_compiled, is_strict = config.getoption("plantloop_compiled"), config.getoption("plantloop_strict")
    if options != (None, None) or is_compiled or is_strict:
        from plantloop.harness.running.suite import hold_for
        from plantloop.harness.scenario.setup import Setup

        try:
            with chdir(config.invocation_params.dir):
                setup = config.stash[_SETUP] = Setup.of(
                    *options, compiled=is_compiled, strict=is_strict, wait=config.getoption("plantloop_wait")
                )
        except InputError as error:
            raise pytest.UsageError(str(error)) from None
        if setup.is_real and config.getoption("numprocesses", 0) not in (None, 0, 1):
            raise pytest.UsageError("a rig runs one test at a time, so it does not go with -n")
        if (setup.has_rig or is_compiled) and config.getoption("plantloop_accept"):
            raise pytest.UsageError(
                "a baseline is of the simulation, so none can be accepted from a rig or compiled code"
            )
        if hold := hold_for(setup, "--plantloop-wait"):
            config.stash[_HOLD] = hold
            config.add_cleanup(hold.close)
    if config.getoption("plantloop_out"):
        shared = getattr(config, "workerinput", {}).get("plantloop_kept")
        config.stash[_KEPT] = Path(shared or tempfile.mkdtemp(prefix="plantloop-"))
        if not shared:
            config.add_cleanup(lambda: shutil.rmtree(config.stash[_KEPT], ignore_errors=True))


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    if _KEPT in node.config.stash:
        node.workerinput["plantloop_kept"] = str(node.config.stash[_KEPT])


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("plantloop_rig") and not item.config.getoption("plantloop_rig"):
        pytest.skip("it needs a rig: add --plantloop-rig FILE, or --plantloop-rig virtual")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> "ScenarioFile | None":
    return ScenarioFile.from_parent(parent, path=file_path) if catalog.is_scenario(file_path) else None


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """A file that cannot be read stays, since it may have what is asked for."""
    words = config.getoption("plantloop_id"), config.getoption("plantloop_tag")
    if not any(words):
        return
    from plantloop.harness.scenario.selecting import Selection

    selection = Selection(*words)
    cases = {item: item.checked_case for item in items if isinstance(item, ScenarioCase)}
    try:
        if None not in cases.values():
            selection.check(filter(None, cases.values()))
    except InputError as error:
        raise pytest.UsageError(str(error)) from None
    kept = {item for item, case in cases.items() if case is None or selection.takes(case)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def pytest_report_collectionfinish(config: pytest.Config) -> list[str]:
    left_out = config.stash.get(_LEFT_OUT, [])
    return [f"Only included, and so not run alone: {listed(left_out)}"] if left_out else []


def pytest_terminal_summary(terminalreporter: Any) -> None:
    reports = [report for found in terminalreporter.stats.values() for report in found]
    calls = [report for report in reports if getattr(report, "when", None) == "call"]
    if moves := [
        text for report in calls for name, text in getattr(report, "user_properties", ()) if name == _ACCEPTED
    ]:
        terminalreporter.section("accepted baselines")
        terminalreporter.write_line("\n".join(moves))


def pytest_sessionfinish(session: pytest.Session) -> None:
    config = session.config
    if _KEPT not in config.stash or hasattr(config, "workerinput") or config.option.collectonly:
        return
    from plantloop.harness import reports

    kept = sorted(
        (pickle.loads(path.read_bytes()) for path in config.stash[_KEPT].iterdir()), key=lambda pair: pair[0]
    )
    folder = config.invocation_params.dir / config.getoption("plantloop_out")
    try:
        reports.write_all([result for _, result in kept], folder)
        message = f"Plantloop report: {folder / 'report.html'}"
    except InputError as error:
        message, session.exitstatus = str(error), pytest.ExitCode.USAGE_ERROR
    if reporter := config.pluginmanager.get_plugin("terminalreporter"):
        reporter.write_line(f"\n{message}")


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _run(node: pytest.Item, scenario: "Scenario", case: str | None, *, may_accept: bool = True) -> "Result":
    from plantloop.harness.running.suite import Suite
    from plantloop.harness.scenario.loading import case_of

    config = node.config
    suite = Suite(
        in_process=config.getoption("plantloop_in_process"),
        accept=may_accept and config.getoption("plantloop_accept"),
        setup=config.stash.get(_SETUP, None),
        hold=config.stash.get(_HOLD, None),
    )
    (result,) = suite.results([(scenario, case_of(scenario, case).name)])
    _keep(node, result)
    if suite.is_interrupted:
        raise KeyboardInterrupt
    return result


def _keep(node: pytest.Item, result: "Result") -> None:
    from plantloop.harness.reports.junit import labels_of
    from plantloop.harness.reports.summary import printable

    for warning in result.cautions:
        node.warn(UserWarning(f"{result.title}: {warning}"))
    node.user_properties += [(_ACCEPTED, printable(f"{result.title}: {move}")) for move in result.accepted]
    node.user_properties += [(name, printable(value)) for name, value in labels_of(result)]
    if _KEPT in node.config.stash:
        position = node.session.items.index(node)
        (node.config.stash[_KEPT] / secrets.token_hex(8)).write_bytes(pickle.dumps((position, result)))


def _require(result: "Result") -> None:
    if not result.passed:
        pytest.fail("\n".join(result.problems), pytrace=False)


def _fragments(config: pytest.Config) -> set[Path]:
    """Of every scenario in the project, and not only of those that were asked for."""
    if _FRAGMENTS not in config.stash:
        from plantloop.harness.scenario.fragments import fragments_of

        asked = [config.invocation_params.dir / argument.partition("::")[0] for argument in config.args]
        places = [config.rootpath, *(path for path in asked if not path.is_relative_to(config.rootpath))]
        found = (
            file for place in places for file in catalog.in_folder(place if place.is_dir() else place.parent)
        )
        config.stash[_FRAGMENTS] = fragments_of(found)
    return config.stash[_FRAGMENTS]


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator["ScenarioCase"]:
        from plantloop.harness import load

        if self.path.resolve() in _fragments(self.config):
            self.config.stash.setdefault(_LEFT_OUT, []).append(str(_shown(self.path)))
            return
        try:
            scenario = load(_shown(self.path))
        except InputError as error:  # a failing test, since an error here would stop the whole suite
            yield ScenarioCase.from_parent(self, name=self.path.stem, scenario=error, case=None)
            return
        for case in scenario.cases or [None]:
            yield ScenarioCase.from_parent(self, name=case or self.path.stem, scenario=scenario, case=case)


class ScenarioCase(pytest.Item):
    def __init__(self, *, scenario: "Scenario | InputError", case: str | None, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._scenario, self._case, self._directory = scenario, case, Path.cwd()
        self.add_marker("plantloop")

    @property
    def checked_case(self) -> "Case | None":
        from plantloop.harness.scenario.loading import case_of

        return None if isinstance(self._scenario, InputError) else case_of(self._scenario, self._case)

    def runtest(self) -> None:
        from plantloop.harness import Result

        if isinstance(self._scenario, InputError):
            result = Result(
                scenario=str(_shown(self.path)), case=None, error=str(self._scenario), is_bad_input=True
            )
            _keep(self, result)
        else:
            with chdir(self._directory):
                result = _run(self, self._scenario, self._case)
        _require(result)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        is_ours = isinstance(excinfo.value, pytest.fail.Exception)
        return str(excinfo.value) if is_ours else super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name} [{self._case}]" if self._case else self.path.name


class Runner:
    """The `plantloop` fixture. A scenario is a shipped one's name, or a path from the test's own folder."""

    def __init__(self, node: pytest.Item) -> None:
        self._node = node

    def run(
        self,
        scenario: str | PathLike[str],
        case: str | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> "Result":
        """The result, whether it passed or failed. An error, or bad input, fails the test."""
        from plantloop.harness import load

        beside = self._node.path.parent / scenario
        try:
            source = (
                scenario if str(scenario) in catalog.shipped() and not beside.is_file() else _shown(beside)
            )
            loaded = load(source, overrides, cases=[case] if case else None)
            result = _run(self._node, loaded, case, may_accept=not overrides)
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        if result.error is not None:
            _require(result)
        return result

    def check(
        self,
        scenario: str | PathLike[str],
        case: str | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> "Result":
        """The same, but a requirement that fails also fails the test."""
        result = self.run(scenario, case, overrides)
        _require(result)
        return result


@pytest.fixture(name="plantloop")
def _plantloop(request: pytest.FixtureRequest) -> Runner:
    """Runs Plantloop scenarios: `run` gives a result, and `check` also requires it to pass."""
    return Runner(request.node)
