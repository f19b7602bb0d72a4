"""Reads a TOML file into a model, and turns the first mistake into one plain message."""

import difflib
import json
import logging
import re
import tomllib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from supervisor.errors import InputError
from supervisor.tables.text import PADDING, decode_as

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=BaseModel)

LARGEST_BYTES = 16 * 2**20

# A Japanese keyboard, a pasted web page and joined files leave blanks that TOML does not allow.
# The group takes each text and comment whole, closed or not, so that nothing in those is changed.
_ODD_BLANK = re.compile(
    r"""("{3}(?:[^"\\]+|\\.|"(?!""))*"{0,5}|"(?:[^"\\\n]+|\\.)*"?"""
    r"|'{3}(?:[^']+|'(?!''))*'{0,5}|'[^'\n]*'?|#[^\r\n]*)|[\u00a0\u3000\u200b\ufeff]",
    re.DOTALL,
)
_HINTS = {  # for a line that is not valid TOML
    r"[“”‘’]": "use straight quotes",
    r"^```": "delete this line, which came with the copied text",
    r"=\s*-?\d+,\d": "use a decimal point, not a comma",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"=\s*[^\W\d]": "put text in quotes",
    r"[！-～]": "the line has a full-width letter, digit or sign; type an ordinary one",
}


def load_toml(path: Path, model: type[Model]) -> Model:
    return validate(read_toml(path), model, path)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > LARGEST_BYTES:
        raise InputError(f"{path}: is larger than the limit of {LARGEST_BYTES // 2**20} MB")
    text, encoding = decode_toml(data, path)
    if not encoding.startswith("utf"):
        log.warning("%s was read as %s; if its names look wrong, save it as UTF-8", path, encoding)
    text = _ODD_BLANK.sub(lambda found: found[1] or " ", re.sub(r"\r\n?", "\n", text))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is never quoted: it might hold a password.
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].partition("#")[0] if at else ""
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def decode_toml(data: bytes, path: Path) -> tuple[str, str]:
    """The text and its encoding. Comments in another code page must not garble UTF-8 values."""
    lenient = data.decode("utf-8-sig", "replace").rstrip(PADDING)
    bare = _ODD_BLANK.sub(lambda found: "" if found[0].startswith("#") else found[0], lenient)
    is_utf8 = not re.search("[\0\N{REPLACEMENT CHARACTER}]", bare)  # zeros are a sign of UTF-16
    if not is_utf8 or bare.isascii():
        with suppress(InputError):
            return decode_as(data, str(path))
    if not is_utf8:
        raise InputError(f"{path}: its encoding is unclear; save it as UTF-8")
    return lenient, "utf-8"


def validate(data: dict[str, Any], model: type[Model], path: Path) -> Model:
    try:
        return model.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the spelling is the better clue.
        error = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
        place, table = _locate(data, error)
        raise InputError(f"{path}: {place}{_explain(error, table, model)}") from None


def suggestion(wrong: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(wrong.lower(), by_lower, n=1, cutoff=0.7):
        return f'did you mean "{by_lower[close[0]]}"?'
    return f"the choices are {', '.join(known)}" if 0 < len(known) <= 30 else "check its spelling"


def _locate(data: Any, error: ErrorDetails) -> tuple[str, Any]:
    """The keys that lead to the mistake, without pydantic's labels for unions, and its table."""
    place, table = "", data
    for depth, key in enumerate(error["loc"], 1):
        entries: Any = dict(enumerate(data)) if isinstance(data, list) else data
        if isinstance(entries, dict) and key in entries:
            table, data = data, entries[key]
        elif error["type"] != "missing" or depth < len(error["loc"]):
            continue
        if isinstance(key, int):
            place += f"[{key + 1}]"
        else:
            bare = re.fullmatch(r"[\w-]+", key)
            place += "." + (key if bare else json.dumps(key, ensure_ascii=False))
    return place and f"{place.removeprefix('.')}: ", table


def _explain(error: ErrorDetails, table: Any, model: type[BaseModel]) -> str:
    context, message = error.get("ctx", {}), error["msg"]
    match error["type"]:
        case "extra_forbidden":
            key = str(error["loc"][-1])
            if "tags" in error["loc"][:1] and _is_tag(error["input"]):
                return 'unknown key; a tag name with a dot needs quotes, as in [tags."SBR1.DO"]'
            return f"unknown key; {suggestion(key, _keys_beside(key, table, model))}"
        case "missing":
            return "this key is required; add it"
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required; add it"
        case "union_tag_invalid":
            choices = context["expected_tags"]
            return f"{context['discriminator']} is '{context['tag']}'; use one of {choices}"
        case "value_error":
            return message.removeprefix("Value error, ")
        case "model_type" | "dict_type" | "model_attributes_type":
            return "should be a table"
        case "tuple_type" | "list_type":
            return "should be a list, in square brackets"
    given = error["input"]
    # Free text is never quoted: it might be a password.
    quoted = isinstance(given, int | float) or error["type"] == "literal_error"
    return message.removeprefix("Input ") + (f", not {given!r:.40}" if quoted else "")


def _is_tag(given: Any) -> bool:
    if not isinstance(given, dict):
        return False
    return "device" in given or "manual" in given or any(map(_is_tag, given.values()))


def _keys_beside(key: str, table: Any, model: type[BaseModel]) -> list[str]:
    """The keys of whichever of the model's tables this one most resembles."""
    schema = model.model_json_schema()
    shapes = [
        list(each.get("properties", ())) for each in (schema, *schema.get("$defs", {}).values())
    ]

    def likeness(shape: list[str]) -> tuple[int, int]:
        return len(set(shape) & set(table)), len(difflib.get_close_matches(key, shape, 1, 0.7))

    best = max((shape for shape in shapes if key not in shape), key=likeness)
    return best if any(likeness(best)) else []
