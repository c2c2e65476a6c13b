"""From the words on the command line to the library's arguments."""

from __future__ import annotations

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import loopwright as lw
from loopwright.cli.options import DesignOptions, LogOptions, LoopOptions
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.examples import example_path

_LIKE_A_PATH = re.compile(r".*\.[A-Za-z][A-Za-z0-9]{1,7}|[^()^*+]*[A-DF-RT-Za-df-rt-z]{2}[^()^*+]*")


def path_of(source: str) -> Path | None:
    """The file that a source names, if it names one."""
    for text in (source, source.removeprefix(" ")):
        try:
            if text and Path(text).exists():
                return Path(text)
        except (OSError, ValueError):  # a long transfer function is no valid file name
            break
    return example_path(source)


def load(source: str, options: LogOptions) -> lw.Fit | lw.TransferFunction:
    path = path_of(source)
    given = {name: value for name, value in asdict(options).items() if value is not None}
    if source == "-" or (path and path.suffix.lower() != ".toml"):
        fitting = {name: given.pop(name, None) for name in ("model", "op_before")}
        log = lw.read_log(path or "-", disturbances=given.pop("disturbance", ()), **given)
        return lw.identify(log, **fitting)
    if not path and _LIKE_A_PATH.fullmatch(source):
        raise InputError(
            f"There is no file {quoted(source)}.",
            'Check the path, or give a transfer function such as "2*exp(-3*s)/(10*s+1)". '
            "'loopwright examples' lists the bundled examples.",
        )
    time_unit = None if path else given.pop("time_unit", None)
    if given:
        name = "--" + next(iter(given)).replace("_", "-")
        raise InputError(f"{name} is for logs, and {quoted(source.strip())} is a model.", f"Leave {name} out.")
    return lw.load_model(path) if path else lw.tf(source.strip(), time_unit=time_unit)


def loop_keywords(options: LoopOptions) -> dict[str, Any]:
    keywords = asdict(options)
    keywords["moves"] = tuple(_pair("--move", text) for text in keywords.pop("move") or ())
    keywords["op_range"] = _pair("--op-range", options.op_range) if options.op_range else None
    return keywords


def design_keywords(options: DesignOptions, time_unit: str) -> dict[str, Any]:
    keywords = asdict(options)
    bounds = (text.partition("=") for text in keywords.pop("bound") or ())
    keywords["bounds"] = {
        name.strip().lower(): _pair(f"--bound {name}", ends, open_ended=True) for name, _, ends in bounds
    }
    keywords["method"] = [name for names in options.method or () for name in names.split(",")]
    keywords["type"] = options.type and options.type.lower()
    if options.plant:
        keywords["plant"] = load(options.plant, LogOptions(time_unit=None if path_of(options.plant) else time_unit))
    return keywords


def _pair(name: str, text: str, *, open_ended: bool = False) -> tuple[float, float]:
    try:
        first, second = text.split(":")
        if open_ended:
            return float(first or "-inf"), float(second or "inf")
        if math.isfinite(float(first) + float(second)):
            return float(first), float(second)
    except ValueError:
        pass
    raise InputError(
        f"{name} has {quoted(text)} where a range belongs.",
        "Give two numbers with a colon between them, as in --move 50:55 or --bound kc=0.5:4.",
    )
