"""Flattening with rumoca. Its output is no stable format, so only this module and `decode` know of it."""

import os
import re
import sys
import tempfile
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import rumoca

from plantloop.errors import InputError, unknown
from plantloop.fmus.exporter import connections, guards, lookup, modifiers
from plantloop.fmus.exporter.decode import Decoder, Json
from plantloop.fmus.exporter.dotted import with_nested_modifiers
from plantloop.fmus.exporter.project import Project, is_top
from plantloop.fmus.exporter.source import SourceClass, SourceFile
from plantloop.fmus.exporter.syntax import Declaration, FlatModel

# The model is flattened through a partial class that extends it. That carries the modifiers, and makes
# rumoca leave the count of equations to us, who can say which one is missing.
_WRAPPER = "Plantloop__Export"

_ADVICE = {
    "invalid array subscript": "If the model has actualStream() of an element, apply it to the whole array.",
    "record constructor": "Use the fields of the record instead of a local copy of it.",
    "shape mismatch": "If an array of components is modified by an expression, write it as {... for i in 1:n}.",
    "escaped its structured owner": "In a for-equation, a subscript must be linear in the loop index.",
    "checked DAE owner": "A function may have only one early return, and no break.",
    "Modelica.": "The Modelica Standard Library is not included. Name its folder with -L, or under libraries.",
}


def flatten(project: Project, settings: Mapping[str, str]) -> FlatModel:
    """The project's model, with these Modelica expressions as the values of the named parameters."""
    project = _prepared(project)
    with tempfile.TemporaryDirectory(prefix="plantloop-") as folder:
        staged = {str(Path(folder, key).resolve()): file for key, file in project.files.items()}
        for path, file in staged.items():
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).write_bytes(file.data)
        flat = _run(
            project, settings, [str(root.resolve()) for root in sorted(Path(folder).iterdir())], staged
        )
    model = project.model
    decoder = Decoder(flat, {_source_id(path): file for path, file in staged.items()}, model.place)
    _refuse_sections(flat, decoder)
    declarations = decoder.declarations()
    equations, initial_equations = decoder.equations(""), decoder.equations("initial_")
    asserts, initial_asserts = decoder.asserts(""), decoder.asserts("initial_")
    functions = decoder.functions()

    used = guards.with_bases(
        project, [model, *_owners(decoder.offsets), *guards.composers(project, declarations)]
    )
    varying = {"time"} | {
        _last(name) for name, found in declarations.items() if found.variability == "varying"
    }
    guards.refuse_dropped(used, varying, {check.place for check in (*asserts, *initial_asserts)})
    modifiers.refuse_misspelt(project, used, declarations)
    modifiers.refuse_ignored(project, used, [function.name for function in functions.values()])
    lookup.refuse_confusions(project, used)
    records = {_last(name).partition("[")[0] for name in flat["record_instances"]}
    modifiers.refuse_overruled_records(used, sorted(records))
    copied = modifiers.copied_records(used, records)
    parameters = [name for name, found in declarations.items() if found.variability == "parameter"]
    for name in settings:
        if name not in parameters:
            raise model.place.error(f"{model.name} has " + unknown("parameter", name, parameters))
    return FlatModel(
        name=model.name,
        description=model.description,
        place=model.place,
        declarations=declarations,
        equations=equations,
        initial_equations=initial_equations,
        asserts=asserts,
        initial_asserts=initial_asserts,
        functions=functions,
        literals=flat["enum_literal_ordinals"],
        structural=frozenset(_structural(flat, declarations, used, copied)),
        outer_names=frozenset(guards.outer_names(used)),
        experiment=model.experiment,
    )


def _prepared(project: Project) -> Project:
    mentioned = {found.file for found in guards.mentioned(project)}
    return project.rewritten(
        lambda file: (
            connections.with_probes(project, with_nested_modifiers(file)) if file in mentioned else file
        )
    )


def _run(
    project: Project, settings: Mapping[str, str], roots: list[str], staged: Mapping[str, SourceFile]
) -> Json:
    package = project.model.name.rpartition(".")[0]
    changes = _modification(settings)
    wrapper = (
        f"within {package}; partial model {_WRAPPER} extends {project.model.name}({changes}); end {_WRAPPER};"
    )
    # rumoca loads only the roots whose names it sees in the wrapper, even if only in a comment.
    tops = (file for key, file in project.files.items() if is_top(key))
    wrapper += (
        " // "
        + " ".join(found.name.partition(".")[0] for file in tops for found in file.classes[:1000])
        + "\n"
    )
    try:
        with _silenced_stderr():
            # Kept in no variable: a traceback would hold on to it, and rumoca lets no other thread free it.
            name = f"{package}.{_WRAPPER}".lstrip(".")
            return (
                rumoca.Session(roots=list(roots))
                .loads(wrapper, model=name, filename="wrapper.mo")
                .to_dict("flat")
            )
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic arrives as a BaseException
        raise _explained(str(error), project, staged) from None


def _modification(settings: Mapping[str, str]) -> str:
    """Nested, as in a(k = 1), since rumoca misreads a.k = 1 here."""
    inner: dict[str, dict[str, str]] = {}
    for name, value in settings.items():
        head, _, rest = name.partition(".")
        inner.setdefault(head, {})[rest] = value
    return ", ".join(
        f"{head} = {own['']}" if "" in own else f"{head}({_modification(own)})" for head, own in inner.items()
    )


@contextmanager
def _silenced_stderr() -> Iterator[None]:
    """A Rust panic prints itself as well as raising."""
    sys.stderr.flush()
    original = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _explained(message: str, project: Project, staged: Mapping[str, SourceFile]) -> InputError:
    classes = guards.mentioned(project)
    if "pars" in message and (refusal := next(filter(None, map(_syntax_error, staged.values())), None)):
        return refusal
    if refusal := connections.refusal(project, message):
        return refusal
    is_lowering = "ToDae" in message or "BytePos" in message
    if is_lowering and (refusal := guards.first_unsupported(classes)):
        return refusal
    if "BytePos" in message:
        return project.model.place.unsupported("der() of an input", "Filter the input through a state.")

    cause = re.sub(rf"^.*?{_WRAPPER} failed in \w+: |^\w+ failed: ", "", message.strip(), flags=re.DOTALL)
    cause = cause.partition("Related failures")[0].replace(_WRAPPER, project.model.short_name)
    where = None
    for path, file in staged.items():
        if spot := re.search(rf"\s*\[{re.escape(path)}:(\d+):\d+\]", cause):
            where, cause = where or f"{file.shown}:{spot[1]}", cause.replace(spot[0], "")
        cause = cause.replace(path, file.shown)
    cause = re.sub(r"\s*\[wrapper\.mo:\d+:\d+\]", "", cause)
    places = (guards.find(classes, name) for name in re.findall(r"['`]([\w.]+)['`]", cause))
    where = where or str(next(filter(None, places), project.model.place))
    advice = "".join(f". {text}" for sign, text in _ADVICE.items() if sign in cause)
    return InputError(f"{where}: {' '.join(cause.split())}{advice}")


def _syntax_error(file: SourceFile) -> InputError | None:
    for problem in rumoca.validate_source(file.data.decode()):
        if spot := re.search(r"× (.*?)\s*╭─\[input\.mo:(\d+):", problem.message, re.DOTALL):
            cause = " ".join(spot[1].replace("│", "").split()).removeprefix("parse error: ")
            return InputError(f"{file.shown}:{spot[2]}: this is not valid Modelica: {cause}")
    return None


def _source_id(path: str) -> int:
    """Spans name their file by the FNV-1a hash of its path."""
    value = 0xCBF29CE484222325
    for byte in path.encode():
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return value


def _refuse_sections(flat: Json, decoder: Decoder) -> None:
    for chain in flat["when_chains"]:
        raise decoder.first_place(chain).unsupported('"when"')
    for algorithm in flat["algorithms"] + flat["initial_algorithms"]:
        raise guards.algorithm_refusal(decoder.first_place(algorithm))


def _owners(offsets: Mapping[SourceFile, set[int]]) -> Iterator[SourceClass]:
    """The classes whose own text holds any of these offsets."""
    for file, spots in offsets.items():
        owner = {token.offset: found for found in file.classes for token in found.tokens}
        starts = sorted(owner)
        for spot in sorted(spots):
            if position := bisect_right(starts, spot):
                yield owner[starts[position - 1]]


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _structural(
    flat: Json, declarations: Mapping[str, Declaration], used: list[SourceClass], copied: set[str]
) -> Iterator[str]:
    """rumoca reports some of the parameters it evaluated; the text gives away the rest."""
    selections = flat.get("parameter_branch_selections", [])
    reported = {name for chosen in selections for names in chosen["references"] for name in names}
    switching, sizing = guards.switching_names(used), guards.sizing_names(used)
    tested = set(guards.tested_names(used))
    for name, declaration in declarations.items():
        # A final parameter may be evaluated without a report.
        is_final = flat["variables"][name]["evaluate"]
        is_size = _last(name) in sizing and (is_final or declaration.type != "Real")
        is_switch = _last(name) in switching or (is_final and _last(name) in tested)
        is_copied = not copied.isdisjoint(re.findall(r"\w+", name.rpartition(".")[0]))
        if declaration.variability == "parameter" and (name in reported or is_size or is_switch or is_copied):
            yield name
