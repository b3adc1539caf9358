"""Errors are written with the command's flags. For a caller in Python, these become arguments."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar, cast

from solarboost_dist.errors import SolarBoostError

F = TypeVar("F", bound=Callable[..., Any])
# The arguments that are not named as their flags are.
RENAMED = {
    "from": "start",
    "to": "end",
    "model_version": "version",
    "region": "regions",
    "origin": "origins",
}
# Flags without a value, in case the function that raised does not have them.
SWITCHES = ("accept", "append", "overwrite")
# Words that are a value, and not the rest of the sentence, when they follow a flag.
VALUES = ("paper", "latest")
# A flag and the word or quoted text after it. A user's own text is quoted or in a path, so it is no flag.
_FLAG = re.compile(
    r"(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)\b(?![-/]|\.\w)"
    r"""(?P<next> (?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,;)]*[^\s,;).:]))?"""
)
_COMMAND = re.compile(r"`(?:solarboost )?([a-z]+)( --[^`]*)`")


def naming_arguments(function: F, *holders: type) -> F:
    """`function`, whose errors name its own arguments, or the fields of the dataclasses `holders`."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except SolarBoostError as error:
            error.in_python = respelt(error.for_command, inspect.signature(function).parameters, holders)
            raise

    return cast(F, wrapper)


def respelt(message: str, parameters: Mapping[str, inspect.Parameter], holders: tuple[type, ...] = ()) -> str:
    """`message` for the caller of a function that has these `parameters`.

    >>> from solarboost_dist.options.reading import ReadOptions
    >>> respelt("give --power-stamp end, or `ingest --append`", {}, (ReadOptions,))
    "give ReadOptions(power_stamp='end'), or `ingest(append=True)`"
    >>> print(respelt("give --only 'Fuel=Solar PV', not '--step'", {}, (ReadOptions,)))
    give ReadOptions(only='Fuel=Solar PV'), not '--step'
    """

    def argument(found: re.Match[str], own: Mapping[str, inspect.Parameter] = parameters) -> str:
        name, after = found["name"].replace("-", "_"), found["next"] or ""
        # A function that reads files means the option `region`, even if it has an argument `regions`.
        if name not in own and RENAMED.get(name) in own and not (name == "region" and "options" in own):
            name = RENAMED[name]
        if name in SWITCHES or (name in own and own[name].default is False):
            return f"{name}=True{after}"
        held = [(h, f) for h in holders for f in fields(h) if f.name == name and name not in own]
        word, choices = after.strip(), held[0][1].metadata.get("choices", ()) if held else ()
        value = "..."
        if word.isdigit() or word.startswith(("'", '"')):
            value, after = word, ""
        elif "=" in word or word in (*choices, *VALUES) or word[:1].isdigit():
            value, after = repr(word), ""
        if held:
            return f"{held[0][0].__name__}({name}={value}){after}"
        return f"`{name}`{after}" if value == "..." else f"{name}={value}"

    def call(found: re.Match[str]) -> str:
        command, flags = found.groups()
        given = [argument(flag, {}).strip("`") for flag in _FLAG.finditer(flags)]
        listed = ", ".join(text if "=" in text else f"{text}=..." for text in given)
        return f"`{command}({listed})`"

    return _FLAG.sub(argument, _COMMAND.sub(call, message))
