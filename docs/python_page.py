"""Makes python.md from the public names' docstrings. `make docs` runs it, and a test checks the result."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

import solarboost_dist as sb

GROUPS = {
    "Objects in memory": ["SolarBoost"],
    "Data": ["ingest", "fetch", "preview", "ReadOptions", "simulate", "open_store", "export", "info"],
    "Corrections": ["history", "undo", "remove"],
    "Training": ["train", "Settings", "update", "Versions"],
    "Using a model": ["predict", "capacity", "quality", "report", "run_job"],
    "Measuring": ["backtest", "Backtest", "tune", "reproduce", "demo"],
    "Errors": ["SolarBoostError"],
}
WIDTH = 110


def with_methods(name: str) -> Iterator[tuple[str, Any]]:
    """A public name and its object, and then its public methods."""
    thing = getattr(sb, name)
    yield name, thing
    for member in vars(thing) if inspect.isclass(thing) else []:
        if not member.startswith("_") and inspect.isroutine(method := getattr(thing, member)):
            yield f"{name}.{member}", method


def properties(name: str) -> Iterator[tuple[str, property]]:
    """Those that are worth an example."""
    for member, thing in vars(getattr(sb, name)).items():
        if isinstance(thing, property) and ">>>" in (thing.__doc__ or ""):
            yield f"{name}.{member}", thing


def public_names() -> Iterator[tuple[str, Any]]:
    for name in sb.__all__:
        yield from with_methods(name)


def sections(thing: Any) -> list[griffe.DocstringSection]:
    docstring = griffe.Docstring(inspect.getdoc(thing) or "")
    return docstring.parse("numpy", warnings=False, trim_doctest_flags=False)


def _linked(text: str) -> str:
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def _parameters(thing: Any) -> dict[str, inspect.Parameter]:
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return {}
    return {name: p for name, p in inspect.signature(thing).parameters.items() if name != "self"}


def _call(name: str, thing: Any) -> str:
    """The signature, without annotations."""
    bare = [parameter.replace(annotation=parameter.empty) for parameter in _parameters(thing).values()]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", WIDTH, subsequent_indent="    ")


def _cell(text: object) -> str:
    return " ".join(_linked(str(text or "")).split()).replace("|", r"\|")


def _markdown(section: griffe.DocstringSection) -> str:
    kind = section.kind.value
    if kind == "text":
        return _linked(section.value)
    if kind == "examples":
        return "\n\n".join(
            f"```pycon\n{text}\n```"
            if part.value == "examples"
            else text.replace("the package's own example", "the [first example](#python-api)")
            for part, text in section.value
        )
    if kind in ("parameters", "attributes"):
        rows = [
            f"| `{item.name}` | {_cell(item.annotation)} | {_cell(item.description)} |"
            for item in section.value
        ]
        return "\n".join(
            [f"| {kind.removesuffix('s').capitalize()} | Type | Meaning |", "|---|---|---|", *rows]
        )
    lines = [
        f"**{kind.capitalize()}** {_cell(item.annotation)}: {_cell(item.description)}"
        for item in section.value
    ]
    return "\n\n".join(textwrap.fill(line, WIDTH) for line in lines)


def page() -> str:
    parts = [
        "# Python API",
        "<!-- Made from the docstrings by `make docs`. Edit those, and not this file. -->",
    ]
    parts += map(_markdown, sections(sb))
    parts.append("[python_api.py](../examples/python_api.py) is a whole script, with a cluster of its own.")
    contents = [
        f"| {group} | {', '.join(f'[`{name}`](#{_anchor(name)})' for name in names)} |"
        for group, names in GROUPS.items()
    ]
    parts.append("\n".join(["| For | Names |", "|---|---|", *contents]))
    for group, names in GROUPS.items():
        parts.append(f"## {group}")
        for name, thing in (entry for top in names for entry in (*with_methods(top), *properties(top))):
            parts.append(f"{'####' if '.' in name else '###'} {_heading(name)}")
            parts += [f"```text\n{_call(name, thing)}\n```"] if _parameters(thing) else []
            parts += map(_markdown, sections(thing))
    return "\n\n".join(parts) + "\n"


def _heading(name: str) -> str:
    return f"class `{name}`" if name[0].isupper() and "." not in name else f"`{name}`"


def _anchor(name: str) -> str:
    return _heading(name).replace("`", "").replace(" ", "-").lower()


if __name__ == "__main__":
    Path(__file__).with_name("python.md").write_text(page(), "utf-8")
