"""The released names, signatures, flags and study keys, one to a line in surface.txt.

Lines are added there, and never removed. One changes only to gain an optional argument.
"""

import ast
import inspect
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

import tailsweep as ts
from tailsweep.estimators.measures import Flag
from tailsweep.estimators.methods import AUTO, METHODS, options_of
from tailsweep.estimators.methods.own import Exploration
from tailsweep.estimators.points import POINT_SETS
from tailsweep.pipelines.cli.commands import app
from tailsweep.pipelines.estimates import EstimateSeries
from tailsweep.pipelines.examples import EXAMPLES
from tailsweep.pipelines.study.settings import KINDS, Settings

RELEASED = Path(__file__).with_name("surface.txt").read_text().splitlines()


def signature(function):
    def bare(parameter):
        default = "sobol" if parameter.default is ts.Sobol else parameter.default
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([bare(each) for each in parameters if each.name != "self"]))


def classes_in(hint):
    if inspect.isclass(kind := typing.get_origin(hint) or hint):
        yield kind
    for inner in typing.get_args(hint):
        yield from classes_in(inner)


def returned_by(function):
    hint = inspect.signature(function).return_annotation
    hint = function.__globals__.get(hint) if isinstance(hint, str) else hint
    return [kind for kind in classes_in(hint) if kind.__module__.startswith("tailsweep")]


def python_lines():
    """Of the exported names, and of the members of their classes and of what they return."""
    classes = [EstimateSeries, Exploration]  # no annotation of a public return value names these
    for name in (*ts.__all__, "open"):
        thing = getattr(ts, name)
        yield f"ts.{name}" + ("" if thing is ts.InputError else signature(thing))
        classes += [thing] if inspect.isclass(thing) else returned_by(thing)
    for kind in classes:
        annotated = (name for base in kind.__mro__ for name in inspect.get_annotations(base))
        for name in sorted(name for name in {*dir(kind), *annotated} if name[0] != "_"):
            member = getattr(kind, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield f"{kind.__name__}.{name}{signature(member)}"
                classes += [other for other in returned_by(member) if other not in classes]
            else:
                yield f"{kind.__name__}.{name}"


def command_lines():
    top = typer.main.get_command(app)
    for words, command in [([], top), *(([name], each) for name, each in top.commands.items())]:
        for parameter in command.params:
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                shown = spelling if spelling[0] == "-" else spelling.upper()
                yield " ".join(["tailsweep", *words, shown])
    yield from (f"tailsweep run --example {name}" for name in EXAMPLES)


def key_lines(section, prefix):
    for name, field in section.model_fields.items():
        plain = isinstance(field.default, int | float | str)
        yield prefix + name + f" = {field.default!r}" * plain
        for inner in classes_in(field.annotation):
            if issubclass(inner, BaseModel):
                yield from key_lines(inner, f"{prefix}{name}.")
        yield from (f"{prefix}{name}: {word}" for word in words_in(field.annotation))


def words_in(hint):
    for inner in typing.get_args(hint):
        yield from [inner] if isinstance(inner, str) else words_in(inner)


def study_lines():
    yield from key_lines(Settings, "study ")
    for name, kind in KINDS.items():
        for form in dict.fromkeys([kind, kind.form_for({"data": ""})]):
            yield from key_lines(form, f"kind {name} ")
    for name in (AUTO, *METHODS):
        yield from (f"estimator {name} {option}" for option in options_of(name))
    yield from (f"points {name}" for name in POINT_SETS)
    yield from (f"flag {flag}" for flag in Flag)


def test_all_that_was_released_is_still_there():
    present = {*python_lines(), *command_lines(), *study_lines()}
    assert [line for line in RELEASED if line not in present] == []


def test_every_exported_name_is_recorded_and_typed():
    names = {*ts.__all__, "open"}
    recorded = {line[3:].partition("(")[0] for line in RELEASED if line.startswith("ts.")}
    nodes = ast.walk(ast.parse(Path(ts.__file__).read_text()))
    typed = {node.asname for node in nodes if isinstance(node, ast.alias) and node.asname}
    assert names == recorded == typed == set(dir(ts)) - {"__version__"}
