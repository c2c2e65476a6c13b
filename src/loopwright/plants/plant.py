"""What the product needs of a plant, and everything that can stand for one."""

from collections.abc import Mapping, Sequence
from os import PathLike, fsdecode
from typing import Protocol, Self, runtime_checkable

from loopwright.core.errors import InputError
from loopwright.diagram.blocks import Block, Delay
from loopwright.examples import example_path
from loopwright.examples.sources import path_of
from loopwright.plants.conversion import LinearLike, fitted_model, tf
from loopwright.plants.linear import TransferFunction
from loopwright.plants.matrix import MultivariablePlant, SeveralLoopsError, TransferMatrix
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import time_unit_named
from loopwright.wording.fmu import not_loaded

# The transfer function from an input of a plant to one of its measurements, by the names of the two signals.
type Paths = Mapping[tuple[str, str], TransferFunction]


@runtime_checkable
class Plant(Protocol):
    """A process. It reads the signal `PLANT_INPUT` and drives `PV`, and may have further inputs and measurements.

    A transfer function and a nonlinear model are plants. So is any other hashable object with these members.
    """

    @property
    def time_unit(self) -> str: ...

    @property
    def delay(self) -> float:
        """The dead time that every path from the OP has."""

    @property
    def input_limits(self) -> tuple[float, float] | None: ...

    def __hash__(self) -> int: ...

    def delayed(self, extra: float) -> Self:
        """With more dead time at the OP."""

    def linearise(self, pv: float | None = None) -> TransferFunction:
        """From the OP to the PV, for small changes round the steady state with this PV."""

    def paths(self, pv: float | None = None) -> Paths:
        """The same from every input to every measurement that it moves."""

    def at_rest(self, pv: float | None, op: float | None) -> dict[str, float]:
        """Its signals at rest, as near to these values as it can be. A signal that can rest anywhere is left out."""

    def blocks(self, rest: Mapping[str, float], pv: str) -> Sequence[Block | Delay]:
        """Its equations, at that rest, with its PV as this signal. A parameter follows its signal if `rest` has one."""


PlantLike = LinearLike | Plant | PathLike[str]


def as_plant(source: PlantLike | MultivariablePlant, time_unit: str | None = None) -> Plant:
    """The plant that a caller's argument stands for.

    Parameters
    ----------
    source : TransferFunction, NonlinearModel, Fit, path, str or system
        Text is a model file if it ends in ``.toml`` or names a bundled model, and otherwise a transfer function.
        A system is one of python-control or SciPy.
    time_unit : str, optional
        The unit of the times in text or a system; seconds by default. Any other source has its own.

    Returns
    -------
    TransferFunction or NonlinearModel

    Raises
    ------
    InputError
        If the source is no plant, or has another time unit than the one given.

    Examples
    --------
    >>> print(as_plant("2/(10s+1)"), as_plant("conical-tank").states)
    2/(10*s+1) ('level',)
    """
    if isinstance(source, str | PathLike) and str(source).lower().endswith(".fmu"):
        raise not_loaded()
    if isinstance(source, PathLike) or (isinstance(source, str) and _names_model_file(source)):
        plant: Plant = _load(source)
    elif isinstance(source, MultivariablePlant):
        raise SeveralLoopsError(source)
    elif isinstance(source, TransferFunction | NonlinearModel):
        plant = source
    elif model := fitted_model(source):
        plant = getattr(source, "plant", model)
    elif isinstance(source, Plant):
        plant = source
    else:
        return tf(source, time_unit=time_unit)
    if time_unit and time_unit_named(time_unit) != plant.time_unit:
        raise InputError(f"The model's times are in {plant.time_unit}, not {time_unit}.", "Leave the time unit out.")
    return plant


def several_loops_in(source: object) -> MultivariablePlant | None:
    """The process, if the source is or names one with several inputs or outputs."""
    if isinstance(found := getattr(source, "plant", source), MultivariablePlant):
        return found
    if getattr(source, "ninputs", 1) > 1 and getattr(source, "noutputs", 1) > 1:
        return TransferMatrix.of_system(source)
    path = path_of(fsdecode(source)) if isinstance(source, str | PathLike) else None
    if path is None or path.suffix.lower() != ".toml":
        return None
    try:
        _load(path)
    except SeveralLoopsError as error:
        return error.plant
    return None


def _names_model_file(text: str) -> bool:
    return text.lower().endswith(".toml") or example_path(text) is not None


def _load(path: str | PathLike[str]) -> Plant:
    from loopwright.plants.model_file import load_model  # pydantic is slow to import

    model = load_model(path)
    if isinstance(model, MultivariablePlant):
        raise SeveralLoopsError(model)
    return model
