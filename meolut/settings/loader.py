"""Reads a YAML file into a model. An error names the line, the key and the remedy."""

import difflib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from meolut.errors import InputError
from meolut.textfile import decode_text, read_bytes

MAX_BYTES = 1 << 20
MAX_VALUES = 20_000
_MAX_DEPTH = 12

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]


def load_plain(path: Path) -> tuple[dict[str, Any], dict[Place, int]]:
    """The settings as text, lists and maps, and the line of each."""
    warning = "%s is not UTF-8 and was read as Windows-1252; if a name looks wrong, save it as UTF-8"
    text = decode_text(read_bytes(path, MAX_BYTES), lambda: logging.getLogger(__name__).warning(warning, path))
    # No-break spaces come with text copied from web pages.
    text = text.replace("\xa0", " ")
    lines: dict[Place, int] = {}
    return _plain(_compose(text, path), (), lines, path), lines


def load(path: Path, model: type[Model], overlay: Path | None = None) -> Model:
    """Reads a YAML file into a model. The settings of `overlay` override the file's, section by section."""
    data, lines = load_plain(path)
    more, more_lines = load_plain(overlay) if overlay else ({}, {})
    for key, value in more.items():
        data[key] = data[key] | value if isinstance(data.get(key), dict) and isinstance(value, dict) else value
    try:
        return model.model_validate(data, context={"folder": path.parent})
    except ValidationError as failure:
        # A misspelt key also makes the right one go missing; the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        place = error["loc"]
        if overlay and place and place[:2] in more_lines:
            path, lines = overlay, more_lines
        line = next(lines[place[:size]] for size in range(len(place), -1, -1) if place[:size] in lines)
        raise InputError(f"{path}, line {line}: {_explain(error, model)}") from None


def validated(data: dict[str, Any], model: type[Model]) -> Model:
    """The model for settings that come from a program. An error names every fault."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        raise InputError("; ".join(_explain(error, model) for error in failure.errors()[:8])) from None


def _compose(text: str, path: Path) -> yaml.Node:
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH or count > 3 * MAX_VALUES:
                raise _too_much(path, depth > _MAX_DEPTH)
        node: yaml.Node | None = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "indent with spaces, not tabs" if "\\t" in str(error.problem) else "check indents and brackets"
        raise InputError(f"{path}, line {line}: not valid YAML ({error.problem}); {hint}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{path}: is not a text file in YAML; config/ has examples") from None
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{path}: holds no `key: value` settings; config/ has examples")
    return node


def _too_much(path: Path, too_deep: bool) -> InputError:
    return InputError(
        f"{path}: is past the limit of " + (f"{_MAX_DEPTH} levels" if too_deep else f"{MAX_VALUES} values")
    )


def _plain(node: yaml.Node, place: Place, lines: dict[Place, int], path: Path) -> Any:
    """A YAML node as plain values. Scalars stay text, since YAML would make an all-digit ID a number and `no` False."""
    lines.setdefault(place, node.start_mark.line + 1)
    if len(lines) > MAX_VALUES or len(place) > _MAX_DEPTH:
        raise _too_much(path, len(place) > _MAX_DEPTH)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*place, index), lines, path) for index, item in enumerate(node.value)]
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in ("", "~", "null") else node.value
    result: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for index, (key, value) in enumerate(node.value):
        name = key.value if isinstance(key, yaml.ScalarNode) else "?"
        if isinstance(node, yaml.MappingNode) and node.flow_style and not _has_colon(key, value):
            before = node.value[index - 1] if index else None
            raise InputError(f"{path}, line {key.start_mark.line + 1}: {_stray_text(name, before)}")
        if (*place, name) in lines:
            raise InputError(
                f"{path}, line {key.start_mark.line + 1}: `{name[:40]}` is already set on line "
                f"{lines[(*place, name)]}; keep one"
            )
        lines[(*place, name)] = key.start_mark.line + 1
        item = _plain(value, (*place, name), lines, path)
        if name == "<<" and isinstance(item, dict):
            merged = item
        elif item is not None:
            result[name] = item
    return merged | result


def _has_colon(key: yaml.Node, value: yaml.Node) -> bool:
    """Whether a key was written with a colon. Within braces, YAML takes any text between commas for a key."""
    if not isinstance(value, yaml.ScalarNode) or value.value or value.style:
        return True
    between = str(key.end_mark.buffer)[key.end_mark.pointer : value.start_mark.pointer]
    return between.lstrip().startswith(":") or value.start_mark.pointer < key.end_mark.pointer


def _stray_text(text: str, before: tuple[yaml.Node, yaml.Node] | None) -> str:
    """Names the likely mistake. The text may be part of a password, so only a key or a number's digits are quoted."""
    key, value = (str(node.value) if isinstance(node, yaml.ScalarNode) else "" for node in before or (None, None))
    if unspaced := re.match(r"([a-z_]{1,30})[:=]", text):
        return f"`{unspaced[1]}` needs a colon and then a space before its value; write `{unspaced[1]}: VALUE`"
    if key != "password" and re.fullmatch(r"[-+\u2212]?\d{1,12}", value) and re.match(r"\d", text):
        return f"the number of `{key[:40]}` is cut at a comma; write it with a decimal point and no separators"
    where = f"after `{key[:40]}`" if key else "within the braces"
    return f"the text {where} has no value; write `key: value`, and put quotes around a value that holds a comma"


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _explain(error: ErrorDetails, model: type[BaseModel]) -> str:
    *parents, key = [part[:40] for part in error["loc"] if isinstance(part, str) and part != "[key]"] or [""]
    where = f" in `{parents[-1]}`" if parents else ""
    if error["type"] == "extra_forbidden":
        for name in parents:
            if name in model.model_fields:
                model = next(_models(model.model_fields[name].annotation), model)
        keys = list(model.model_fields)
        key = re.sub("(?<=[:=]).+", "...", key)
        nearest = difflib.get_close_matches(key.lower(), keys, 1, 0.5)
        remedy = f"did you mean `{nearest[0]}`?" if nearest else f"the keys are {', '.join(keys)}"
        return f"unknown key `{key}`{where}; {remedy}"
    if error["type"] == "missing":
        return f"`{key}` is missing{where}"
    text = {
        "model_type": "should hold `key: value` settings",
        "dict_type": "should hold `key: value` settings",
        "tuple_type": "should be a list",
    }.get(error["type"], error["msg"].removeprefix("Value error, ").removeprefix("Input "))
    return f"`{key}`: {text}" if key else text
