"""List what other programs can rely on, one promise a line, so that two versions can be compared as sets.

A line that ends in `is required` is a demand on the caller. Every other line is an offer.
"""

import dataclasses
import inspect
import io
import json
from contextlib import redirect_stdout

import typer

import forecast_service
from forecast_service.cli import app, main
from forecast_service.store.database import Database
from forecast_service.web.app import create_app
from forecast_service.web.openapi import description
from forecast_service.web.settings import Settings
from ingest.detectors import ReadOptions

REQUIRED = " is required"


def python_promises():
    """Yield the public names with their bases, fields, methods and arguments, and the reading options."""
    for name in forecast_service.__all__:
        public = getattr(forecast_service, name)
        yield f"python {name}"
        if not inspect.isclass(public):
            yield from _arguments(f"python {name}", public)
            continue
        yield from (f"python {name} is a {base.__name__}" for base in public.__mro__[1:-1])
        if dataclasses.is_dataclass(public):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(public))
        for method, function in inspect.getmembers(public, inspect.isfunction):
            if method == "__init__" or not method.startswith("_"):
                yield from _arguments(f"python {name}.{method}()", function)
    yield from _arguments("python options", ReadOptions)


def _arguments(owner, function):
    yield owner
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{owner} {argument.kind.description}"
            continue
        if argument.kind != argument.KEYWORD_ONLY:
            yield f"{owner} {argument.name} at position {position}"
        if argument.kind != argument.POSITIONAL_ONLY:
            yield f"{owner} {argument.name}"
        if argument.default is argument.empty:
            yield f"{owner} {argument.name}{REQUIRED}"
        else:
            yield f"{owner} {argument.name} defaults to {argument.default!r}"


def command_promises():
    """Yield the commands with their arguments and flags."""
    program = typer.main.get_command(app)
    for name, command in {"forecast-service": program, **program.commands}.items():
        yield f"command {name}"
        arguments = [own for own in command.params if own.param_type_name == "argument"]
        for own in command.params:
            for flag in [f"argument {arguments.index(own) + 1}"] if own in arguments else own.opts:
                promise = f"command {name} {flag}"
                yield promise
                yield f"{promise} {'is a switch' if getattr(own, 'is_flag', False) else 'takes a value'}"
                if own.multiple or own.nargs == -1:
                    yield f"{promise} may be repeated"
                if own.required:
                    yield promise + REQUIRED


def json_promises(folder):
    """Yield the keys that the commands print with `--json`, on a small corridor that is made in `folder`."""
    detectors, readings, scenario = (folder / name for name in ("d.csv", "r.csv", "s.toml"))
    detectors.write_text("detector,position_km,lanes\nA,0,2\nB,1,2\nC,2,2\n")
    rows = [
        f"2024-05-06T08:{m:02},{name},{2000 + m},{90 + m / 5}\n" for m in range(0, 60, 5) for name in "ABC"
    ]
    readings.write_text("timestamp,detector,flow_vph,speed_kmh\n" + "".join(rows))
    scenario.write_text('horizon_min = 5\nevent = [{ kind = "demand", factor = 1.1 }]')
    at = "2024-05-06T08:30"
    for command in (
        ("import-network", "--corridor", detectors, "--timezone", "UTC"),
        ("import-detectors", detectors),
        ("import-readings", readings),
        ("calibrate", "--until", at),
        ("nowcast", "--at", at, "--horizon", 10),
        ("backtest", "--from", at, "--until", "2024-05-06T08:35", "--workers", 1),
        ("whatif", scenario, "--at", at, "--workers", 1),
        ("travel-time", "--from", "A", "--to", "C"),
        ("export", "runs"),
    ):
        answer = json.loads(printed(*command, "--json", "--database", folder / "forecast.db"))
        yield from _printed_keys(f"json {command[0]}", answer)


def printed(*arguments):
    """Run the program, which must succeed, and give its standard output."""
    with redirect_stdout(io.StringIO()) as output:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ended:
            if ended.code:
                raise
    return output.getvalue()


def _printed_keys(owner, value):
    yield owner
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _printed_keys(f"{owner} {key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _printed_keys(owner, item)


def route_promises():
    """Yield the routes with their parameters, and the keys of what they take and give."""
    document = description(create_app(Database("unopened.db"), Settings()))
    models = document["components"]["schemas"]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", ()):
                promise = f"{route} {parameter['in']} {parameter['name']}"
                yield from _keys(promise, parameter["schema"], models, taken=True)
                if parameter.get("required"):
                    yield promise + REQUIRED
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from _keys(f"{route} takes {media}", body.get("schema", {}), models, taken=True)
            for status, response in operation["responses"].items():
                for media, body in response.get("content", {}).items() if status < "300" else ():
                    yield from _keys(f"{route} gives {status} {media}", body.get("schema", {}), models)


def settings_promises(settings):
    """Yield the keys of the worker's file, whose model is `settings`."""
    schema = settings.model_json_schema()
    yield from _keys("settings forecast.toml", schema, schema["$defs"], taken=True)


def _keys(owner, schema, models, *, taken=False, within=()):
    """Walk a JSON schema. The choices and the required keys count only in what is `taken` from callers."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if name not in within:
            yield from _keys(owner, models[name], models, taken=taken, within=(*within, name))
        return
    properties = schema.get("properties", {})
    yield owner
    if taken and "const" in properties.get("kind", {}):  # each kind of event has its own keys
        owner += f" {properties['kind']['const']}"
        yield owner
    if taken:
        yield from (f"{owner} may be {choice}" for choice in schema.get("enum", ()))
        yield from (f"{owner} {key}{REQUIRED}" for key in schema.get("required", ()))
    for key, value in properties.items():
        yield from _keys(f"{owner} {key}", value, models, taken=taken, within=within)
    for part in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
        if part:
            yield from _keys(owner, part, models, taken=taken, within=within)
