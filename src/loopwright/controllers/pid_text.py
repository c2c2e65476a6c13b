"""PID settings from text such as kp=2,ki=0.1 or kc=2,ti=20,td=3."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from loopwright.controllers.action import ACTIONS
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import FILTER_RATIO, PID
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.core.text import choose_from, quoted
from loopwright.plants.units import SECONDS_PER
from loopwright.wording.audience import option

_EXAMPLE = "Write the settings as kp=2,ki=0.1,kd=0 or kc=2,ti=20,td=0, with a point for decimals."
_TIMES = ("ti", "td", "tf", "tracking_time")
_GAINS = ("kp", "ki", "kd", "kc")
_CHOICES = ("filter", "form", "action")
_KEYS = (*_GAINS, *_TIMES, "b", "c", *_CHOICES)
# What faceplates call the three terms of the standard form.
_FACEPLATE_NAMES = {"gain": "kc", "reset": "ti", "rate": "td"}
_SMALLEST, _LARGEST = 1e-40, 1e40
_TIME_WITH_UNIT = re.compile(rf"(.*[0-9.])({'|'.join(SECONDS_PER)})")


@dataclass(frozen=True)
class TypedPID:
    """A PID as it was typed, with what the text left unsaid.

    Controllers show their gains without sign, so positive gains alone do not give the action. `action_given` is
    whether ``action=`` or a negative gain was typed; if not, `pid` is reverse acting. `filter_given` is whether
    ``tf=`` was. `unit_assumed` is the time unit that was taken for a ``reset=`` or ``rate=`` without one.
    """

    pid: PID
    action_given: bool
    filter_given: bool
    unit_assumed: str = ""

    def acting(self, action: str) -> PID:
        """The PID, with this action if the text gave none.

        >>> print(read_settings("kp=2").acting("direct"), read_settings("kp=2,action=reverse").acting("direct"))
        kp=-2,b=1 kp=2,b=1
        """
        require_choice("action", action, ACTIONS)
        if self.action_given:
            return self.pid
        pid, sign = self.pid, ACTIONS[action]
        return replace(pid, kp=sign * pid.kp, ki=sign * pid.ki, kd=sign * pid.kd)


def read_settings(text: str, time_unit: str = "s", *, default_filter: bool = True) -> TypedPID:
    """Times are in `time_unit` unless they carry their own (ti=2min). The default filter is Td/10."""
    given = _named_values(text, time_unit)
    action = given.pop("action", None)
    require_choice("action", action, ACTIONS)
    gains = {name: given[name] for name in _GAINS if name in given}
    action_given = action is not None or any(gain < 0 for gain in gains.values())
    filter_given = "tf" in given
    if action:
        given |= {name: math.copysign(gain, ACTIONS[action]) for name, gain in gains.items()}
    if not default_filter:
        given.setdefault("tf", 0.0)
    form = given.pop("form", None)
    require_choice("form", form, ("parallel", "standard", "series"))
    has_times = form in ("standard", "series") or given.keys() & {"kc", "ti", "td"}
    pid = _from_times(given, form) if has_times else _from_gains(given)
    times = [value for key, value in _pairs(text) if key in ("reset", "rate")]
    has_bare_time = any(not _TIME_WITH_UNIT.fullmatch(time) and float(time) for time in times)
    return TypedPID(pid, action_given, filter_given, time_unit if has_bare_time else "")


def vendor_of_settings(text: str, target: str | None) -> str | None:
    """The vendor in whose terms typed settings are, where the user has not said. None stands for the model's terms.

    Names such as ``GAIN`` or ``P`` are those of the `target` block, and a band needs a block's spans.
    """
    names = set(re.findall(r"([^\s,;=]+)\s*=", text.lower()))
    if names <= set(_KEYS):
        return None
    return target or ("proportional-band" if "pb" in names else None)


def read_pid(text: str, time_unit: str = "s") -> PID:
    """The PID of `read_settings`, with positive gains taken as reverse acting."""
    return read_settings(text, time_unit).pid


def as_controller(controller: Controller | str, time_unit: str) -> Controller:
    """The controller itself, or the PID that text gives."""
    return read_pid(controller, time_unit) if isinstance(controller, str) else controller


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    for item in filter(None, re.split(r"[,; ]", without_inner_spaces(text.lower()))):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"The setting {quoted(item)} has no name.", _EXAMPLE)
        yield key, value


def without_inner_spaces(text: str) -> str:
    """Without the spaces within a setting, as in ``ti = 2 min``, so that spaces can part the settings."""
    tidy = re.sub(r" ?= ?", "=", " ".join(text.split()))
    return re.sub(rf"(?<=[0-9.]) ({'|'.join(SECONDS_PER)})(?=[,;]|$| [^=])", r"\1", tidy)


def seconds_with_unit(text: str) -> float | None:
    """The seconds in a time that carries its unit, such as ``2min``."""
    found = _TIME_WITH_UNIT.fullmatch(text.strip().lower())
    return _number("ti", found[0], "s") if found else None


def _named_values(text: str, time_unit: str) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in _pairs(text):
        key = _FACEPLATE_NAMES.get(name, name)
        if key in ("p", "i", "d"):
            raise InputError(
                "P, I and D mean different things in different controllers.",
                f"Name yours with {option('pid_vendor', form='VENDOR')}, or write kp=, ki=, kd= or kc=, ti=, td=.",
            )
        if key == "pb":
            raise InputError(
                "A proportional band is not a setting here.", f"Add {option('pid_vendor', 'proportional-band')}."
            )
        if key not in _KEYS:
            raise InputError(
                f"Unknown setting {quoted(key)}.",
                f"{choose_from(key, _KEYS)} For a vendor's names, give {option('pid_vendor')}.",
            )
        if key in given:
            raise InputError(f"The setting {key} is given twice.", _EXAMPLE)
        given[key] = value if key in _CHOICES else _number(key, value, time_unit)
    return given


def _from_times(given: dict[str, Any], form: str | None) -> PID:
    """The standard or the series form, whose gain may be called kp."""
    if given.keys() & {"ki", "kd"} or {"kp", "kc"} <= given.keys() or form == "parallel":
        raise InputError("The settings mix the parallel form (ki, kd) with kc, ti or td.", _EXAMPLE)
    if not given.keys() & {"kp", "kc"}:
        raise InputError("The settings have no gain kc.", _EXAMPLE)
    gain = given.pop("kc" if "kc" in given else "kp")
    if form == "series":
        return PID.from_series(gain, **given)
    return PID.from_standard(gain, **given)


def _from_gains(given: dict[str, Any]) -> PID:
    given.setdefault("kp", 0.0)
    if given.get("kd") and "tf" not in given:
        if not given["kp"]:
            raise InputError("A derivative without kp has no default filter.", "Give its time as tf=.")
        given["tf"] = abs(given["kd"] / given["kp"]) / FILTER_RATIO
    return PID(**given)


def _number(key: str, text: str, time_unit: str) -> float:
    with_unit = _TIME_WITH_UNIT.fullmatch(text) if key in _TIMES else None
    try:
        value = float(with_unit[1] if with_unit else text.replace("−", "-"))
    except ValueError:
        raise InputError(f"The setting {key} is {quoted(text)}, which is not a number.", _EXAMPLE) from None
    if with_unit:
        value *= SECONDS_PER[with_unit[2]] / SECONDS_PER[time_unit]
    if key != "ti" or value != math.inf:
        require_typable(f"The setting {key}", value)
    return value


def require_typable(name: str, value: float) -> None:
    """Refuse a setting so large or small that it must be a slip."""
    if value != 0 and not _SMALLEST < abs(value) < _LARGEST:
        raise InputError(f"{name} is {value:g}.", "Give a number between 1e-40 and 1e40 in size.")
