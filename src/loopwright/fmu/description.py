"""What an FMU says of itself. Nothing here runs its code."""

import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopwright.core.checks import require_extra
from loopwright.core.errors import InputError
from loopwright.core.text import did_you_mean, listed, printable, quoted
from loopwright.plants.linear import HIGHEST_ORDER
from loopwright.wording.audience import option

_LARGEST_CONTENT, _LARGEST_DESCRIPTION = 2**31, 2**28
# A step of model exchange takes time as the cube of this.
_MOST_STATES = 200
_MOST_ELEMENTS, _MOST_LISTED = 1000, 8
_EXPORT_AGAIN = "Export it again, for FMI 2 or 3."


@dataclass(frozen=True)
class Variable:
    """A real number in the FMU: a scalar, or the element `index` of an array of `size`."""

    name: str
    reference: int
    size: int
    index: int
    causality: str
    variability: str
    start: float | None
    limits: tuple[float, float]
    nominal: float


@dataclass(frozen=True)
class Description:
    """`step` is the communication step that the FMU suggests, and `duration` the length of its own experiment."""

    path: Path
    name: str
    version: int
    token: str
    identifier: str
    exchanges_model: bool
    states: int
    indicators: int
    saves_state: bool
    lives_once: bool
    varies_step: bool
    step: float | None
    start_time: float
    duration: float | None
    variables: Mapping[str, Variable]

    @property
    def kind(self) -> str:
        return f"FMI {self.version}, {'model exchange' if self.exchanges_model else 'co-simulation'}"

    def chosen(self, keyword: str, name: str | None, causality: str) -> Variable:
        """The OP or the PV. It needs no name if it is the only input, or the only output."""
        usual = [each.name for each in self.variables.values() if each.causality == causality]
        shown = [*map(quoted, usual[:_MOST_LISTED]), *(["more"] if len(usual) > _MOST_LISTED else [])]
        known = f"Its real {causality}s are {listed(shown)}." if usual else f"It has no real {causality}."
        if causality == "input" and not usual:
            raise InputError(
                "The FMU has no real input, so there is nothing for a controller to move.",
                "Export it with the OP as an input of the type Real or Float64.",
            )
        if name is None and len(usual) != 1:
            raise InputError(
                f"Which variable of the FMU is the {keyword.upper()}? {known}", f"Name it with {option(keyword)}."
            )
        allowed = usual if causality == "input" else self.variables
        if name is not None and name not in allowed:
            what = "input" if causality == "input" else "variable"
            raise InputError(f"The FMU has no real {what} {quoted(name)}.", did_you_mean(name, allowed) + known)
        return self.variables[name or usual[0]]


def describe(path: Path) -> Description:
    require_extra("fmi", "fmpy")
    import fmpy

    names = _contents(path)
    try:
        found = fmpy.read_model_description(path, validate=False)
        major = int(found.fmiVersion.partition(".")[0])
        variables = {each.name: each for variable in found.modelVariables for each in _elements(variable)}
        start, stop, step = (
            getattr(found.defaultExperiment, key, None) for key in ("startTime", "stopTime", "stepSize")
        )
        start, stop, step = (float(each or 0) for each in (start, stop, step))
    except Exception as error:  # FMPy raises errors of every type
        raise InputError(
            f"The description of {quoted(path.name)} cannot be read: {printable(error)}.", _EXPORT_AGAIN
        ) from None
    if major not in (2, 3):
        raise InputError(f"{quoted(path.name)} is for FMI {printable(found.fmiVersion)}.", _EXPORT_AGAIN)
    exchanges_model = bool(found.modelExchange) and (
        found.numberOfContinuousStates <= HIGHEST_ORDER or not found.coSimulation
    )
    interface = found.modelExchange if exchanges_model else found.coSimulation
    if interface is None:
        raise InputError("The FMU offers neither model exchange nor co-simulation.", "Export it for one of those.")
    if exchanges_model and found.numberOfContinuousStates > _MOST_STATES:
        raise InputError(
            f"The FMU has {found.numberOfContinuousStates} states, and model exchange takes at most {_MOST_STATES}.",
            "Export it for co-simulation, with a solver of its own.",
        )
    platform = fmpy.platform if major == 2 else fmpy.platform_tuple
    if f"binaries/{platform}/{interface.modelIdentifier}{fmpy.sharedLibraryExtension}" not in names:
        others = sorted({name.split("/")[1] for name in names if name.startswith("binaries/")} - {"", platform})
        raise InputError(
            f"The FMU has no code for this computer ({platform})"
            + (f", only for {printable(listed(others))}." if others else "."),
            "Export it for this platform. If it holds its sources, fmpy compile builds them.",
        )
    step = step or float(getattr(interface, "fixedInternalStepSize", None) or 0)
    return Description(
        path=path.resolve(),
        name=printable(found.modelName or path.stem),
        version=major,
        token=found.guid or "",
        identifier=interface.modelIdentifier,
        exchanges_model=exchanges_model,
        states=found.numberOfContinuousStates if exchanges_model else 0,
        indicators=found.numberOfEventIndicators if exchanges_model else 0,
        saves_state=bool(interface.canGetAndSetFMUstate),
        lives_once=bool(interface.canBeInstantiatedOnlyOncePerProcess),
        varies_step=exchanges_model or bool(interface.canHandleVariableCommunicationStepSize),
        step=step if 0 < step < math.inf and not exchanges_model else None,
        start_time=start,
        duration=stop - start if start < stop < math.inf else None,
        variables=variables,
    )


def _contents(path: Path) -> set[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except OSError as error:
        raise InputError(f"{quoted(path)} cannot be read: {error.strerror}.", "Check the path.") from None
    except zipfile.BadZipFile:
        sizes = {}
    if "modelDescription.xml" not in sizes:
        raise InputError(
            f"{quoted(path.name)} is no FMU: that is a zip file with a modelDescription.xml.", _EXPORT_AGAIN
        )
    if sum(sizes.values()) > _LARGEST_CONTENT or sizes["modelDescription.xml"] > _LARGEST_DESCRIPTION:
        raise InputError(
            f"{quoted(path.name)} unpacks to more than 2 GB, or its description to more than 256 MB.",
            "Export a smaller part of the plant.",
        )
    return set(sizes)


def _elements(variable: Any) -> list[Variable]:
    """An array's elements are named as in Modelica, from u[1]."""
    size = math.prod(variable.shape or ())
    if variable.type not in ("Real", "Float64") or size > _MOST_ELEMENTS:
        return []

    def attribute(name: str, default: float) -> float:
        given = getattr(variable, name, None)
        given = getattr(variable.declaredType, name, None) if given is None else given
        # Some tools write the largest double for no limit.
        return default if given is None or not abs(float(given)) < 1e30 else float(given)

    starts = [float(each) for each in str(variable.start or "").split()]
    limits, nominal = (attribute("min", -math.inf), attribute("max", math.inf)), abs(attribute("nominal", 1.0)) or 1.0
    return [
        Variable(
            f"{variable.name}[{index + 1}]" if variable.shape else variable.name,
            variable.valueReference,
            size,
            index,
            variable.causality,
            variable.variability,
            starts[index % len(starts)] if starts else None,
            limits,
            nominal,
        )
        for index in range(size)
    ]
