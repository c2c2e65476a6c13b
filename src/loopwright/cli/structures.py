"""The flags for cascades, feedforward and predictors."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import loopwright as lw
from loopwright.cli import sources, syntax
from loopwright.cli.options import FitOptions, LogOptions, Panel, option
from loopwright.cli.together import GroupOptions, fit_columns
from loopwright.core.errors import InputError
from loopwright.examples.sources import STANDARD_INPUT

_structure = partial(option, panel=Panel.STRUCTURES)


@dataclass(frozen=True)
class PartOptions:
    """The rest of the process."""

    inner: Annotated[
        str | None, _structure("--inner", "SOURCE", "From the OP to a cascade's inner PV. SOURCE then starts there.")
    ] = None
    inner_pv: Annotated[
        str | None, _structure("--inner-pv", "COLUMN", "A cascade's inner PV: in the log, or a state of the model.")
    ] = None
    disturbance_model: Annotated[
        list[str] | None,
        _structure("--disturbance-model", "SOURCE", "From a measured disturbance to the PV. Repeatable."),
    ] = None

    @property
    def sources(self) -> list[str | None]:
        return [self.inner, *(self.disturbance_model or ())]


@dataclass(frozen=True)
class StructureOptions(PartOptions):
    inner_range: Annotated[str | None, _structure("--inner-range", "LOW:HIGH", "Limits of the inner set point.")] = None
    upset: Annotated[
        float | None, _structure("--upset", "SIZE", "The disturbance's step, or a load on the outer part. Default: 1.")
    ] = None
    disturbance_noise: Annotated[
        list[float] | None,
        _structure("--disturbance-noise", "SIZE", "The standard deviation of each. Default: the log's."),
    ] = None
    inner_pid: Annotated[
        str | None, _structure("--inner-pid", "SETTINGS", "The inner loop's present settings; --pid has the outer's.")
    ] = None
    inner_scan: Annotated[
        float | None, _structure("--inner-scan", "SECONDS", "The inner block's scan, if it is shorter than --scan.")
    ] = None
    feedforward: Annotated[
        list[str] | None,
        _structure(
            "--feedforward", "SETTINGS", "Each present one: gain=-1,lead=2,lag=1,delay=0. Or design none, or the first."
        ),
    ] = None
    predictor: Annotated[
        str | None,
        _structure(
            "--predictor", "SETTINGS", "--pid is in a Smith predictor: gain=,lag=,delay=,filter_lead=,filter_lag=."
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """As the library takes them."""
        given = [text.strip().lower() for text in self.feedforward or ()]
        words = [text for text in given if text in ("none", "first")]
        return vars(self) | {
            "inner_range": syntax.optional_pair("--inner-range", self.inner_range),
            "disturbance_noise": self.disturbance_noise or None,
            "disturbance_model": self.disturbance_model or None,
            "feedforward": words[-1] if words else [_numbers("--feedforward", text) for text in given] or None,
            "predictor": _numbers("--predictor", self.predictor),
        }


@dataclass(frozen=True)
class StructureToTune(StructureOptions):
    inner_type: Annotated[str | None, _structure("--inner-type", "pi|pid", "The inner controller. Default: pi.")] = None


def _numbers(flag: str, text: str | None) -> dict[str, float] | None:
    return None if text is None else syntax.named_numbers(flag, text.lower())


def load_process(
    source: str,
    log: LogOptions,
    parts: PartOptions,
    fitting: FitOptions | None = None,
    group: GroupOptions | None = None,
) -> Any:
    """The source. A log with an inner PV is only read, since it is fitted in two parts."""
    from loopwright.identification.sources import is_log

    if group and (fit := fit_columns([source], log, group)):
        return fit
    if parts.inner_pv is None or not is_log(source):
        return sources.load(source, log, fitting)
    if fitting not in (None, FitOptions()):
        raise InputError(
            "A log with --inner-pv is fitted as two linear parts.", "Fit the model file with identify first."
        )
    from loopwright.identification.two_parts import inner_roles

    reading = replace(log, test=None, action=None)
    if log.op is None and source != STANDARD_INPUT:
        roles = inner_roles(lambda: sources.read_log(source, replace(reading, pv=parts.inner_pv, disturbance=None)))
        reading = replace(reading, op=roles.get("op"), sp=log.sp or roles.get("sp"))
    return sources.read_log(source, replace(reading, disturbance=[parts.inner_pv, *(log.disturbance or ())]))


def time_unit_of(process: Any) -> str:
    """That of what `load_process` gave."""
    return str(getattr(getattr(process, "plant", process), "time_unit", "s"))


def parts_to_run(loaded: Any, log: LogOptions, parts: PartOptions) -> tuple[Any, dict[str, Any]]:
    """The plant, and the keywords with which `simulate` gets the rest of the process."""
    from loopwright.plants.plant import as_plant
    from loopwright.tuning.posing import linear_part, load_parts, logged_disturbances

    keywords: dict[str, Any] = {}
    fit = loaded if isinstance(loaded, lw.Fit) else None
    if parts.inner or parts.inner_pv:
        found = load_parts(loaded, parts.inner, parts.inner_pv, log.test)
        loaded, fit, keywords = found.outer, found.outer_fit, {"inner": found.inner, "inner_pv": found.inner_pv}
    if parts.disturbance_model:
        keywords["disturbance_model"] = [
            linear_part(each, as_plant(loaded).time_unit) for each in parts.disturbance_model
        ]
    elif fit and (logged := logged_disturbances(fit)):
        keywords["disturbance_model"] = logged
    return loaded, keywords
