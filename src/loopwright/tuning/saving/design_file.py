"""Controllers read back from a saved result."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from loopwright.controllers.controller import Controller
from loopwright.controllers.feedforward import Feedforward, with_feedforward
from loopwright.controllers.kinds import controller_from_dict
from loopwright.core.documents import FORMAT
from loopwright.core.errors import InputError
from loopwright.core.files import read_text
from loopwright.core.findings import UNCODED, Coded
from loopwright.core.text import choose_from, quoted
from loopwright.diagram.blocks import PLANT_INPUT, PV, plant_name
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Logged, Range
from loopwright.plants.matrix import TransferMatrix
from loopwright.plants.signals import INNER_PV
from loopwright.plants.units import time_unit_named
from loopwright.tuning.saving.design_ids import by_id
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.wording.audience import option

if TYPE_CHECKING:
    from loopwright.plants.plant import Paths
    from loopwright.tuning.saving.design_schema import DesignEntry, DesignFile, ModelEntry, PlantEntry

_LARGEST_FILE = 20_000_000
_REMEDY = "Give a file that was saved by tune or check."


class SavedBlock(NamedTuple):
    """The spans of one PID among several, and the ranges of the log behind its loop."""

    pv_range: Range | None = None
    op_range: Range | None = None
    logged: Logged | None = None


@dataclass(frozen=True)
class SavedDesign:
    """One design of a saved result, with what is needed to run or export it again.

    Attributes
    ----------
    scan : float
        The scan that the design allows for, in `time_unit`. It is zero if none was assumed.
    vendor_scan : float, optional
        The scan in seconds, if the user or the vendor gave it.
    effort_weight : float, optional
        The weight of a design that was made from a Zubov series.
    plant : TransferFunction, optional
        The linear plant that the design was judged on.
    output : str, optional
        The name of a nonlinear model's output.
    warnings : tuple of str
        Those about the model, and about this design.
    measurements : mapping
        The path from the OP to each further measurement, by its signal, as it was judged.
    inner_pv : str, optional
        The name of such a measurement in a nonlinear model.
    model : TransferFunction, optional
        The process as it was given or fitted, without the allowances that `plant` has.
    matrix : TransferMatrix, optional
        For loops that work together, the process that they were judged on. `plant` is then None.
    blocks : mapping of str to SavedBlock
        Those of each of their PIDs, by its name.
    """

    controller: Controller
    time_unit: str
    scan: float
    vendor_scan: float | None
    effort_weight: float | None
    plant: TransferFunction | None
    stable: bool
    delay_margin: float | None
    pv_range: tuple[float, float] | None
    op_range: tuple[float, float] | None
    output: str | None
    vendor: str | None
    move: tuple[float, float] | None
    logged: Logged | None
    warnings: tuple[str, ...]
    op_start: float | None = None
    heat_up_op: float | None = None
    feedforwards: tuple[Feedforward, ...] = ()
    measurements: Mapping[str, TransferFunction] = field(default_factory=dict)
    inner_pv: str | None = None
    model: TransferFunction | None = None
    matrix: TransferMatrix | None = None
    blocks: Mapping[str, SavedBlock] = field(default_factory=dict)

    @property
    def whole(self) -> Controller:
        """The controller with its feedforward, if it has any."""
        can_take_it = self.controller.control_structure.has_only_pids
        return with_feedforward(self.controller, self.feedforwards if can_take_it else ())

    def block(self, scan: float | None) -> VendorBlock | None:
        """The vendor's block that it was tuned for, if any, at a scan in seconds."""
        if self.vendor is None:
            return None
        return VendorBlock(vendor_named(self.vendor), self.pv_range, self.op_range, scan, self.heat_up_op)

    @property
    def paths(self) -> Paths | None:
        """The linear process that the design was judged on. None if the file lacks what the controller reads."""
        if self.plant is None or not self.measurements.keys() >= set(self.controller.equations.plant_states):
            return None
        return {(PLANT_INPUT, signal): path for signal, path in {PV: self.plant, **self.measurements}.items()}


def load_design(path: str | PathLike[str], id: str | None = None) -> tuple[Controller, str]:
    """Read a controller from a saved result. A feedforward that was designed beside it is left out.

    So is the vendor's block that it was tuned for: pass that as `vendor` to `check` or `region`.

    Parameters
    ----------
    path : str or path
        A JSON file that `Result.save` or the command wrote, with this or any earlier release.
    id : str, optional
        The design to read, such as ``"simc-pi"``. By default it is the recommended design, or the only one.

    Returns
    -------
    controller : Controller
    time_unit : str
        The unit of the controller's times, such as ``"s"`` or ``"min"``.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or has no such design.

    Examples
    --------
    >>> import tempfile
    >>> import loopwright as lw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lw.check("2*exp(-3*s)/(10*s+1)", "kp=0.8,ki=0.1").save(f"{folder}/design.json")
    ...     controller, time_unit = lw.load_design(f"{folder}/design.json")
    >>> print(controller, time_unit)
    kp=0.8,ki=0.1,b=1 s
    """
    saved = read_design(path, id)
    return saved.controller, saved.time_unit


def read_design(path: str | PathLike[str], id: str | None = None) -> SavedDesign:
    """The design in a file, with all that was saved about it."""
    return design_in(read_text(Path(path), _LARGEST_FILE), path, id)


def design_in(text: str, name: object, id: str | None = None) -> SavedDesign:
    """The design in a file's text. `name` is only for messages."""
    try:
        content = json.loads(text)
    except RecursionError, ValueError:
        raise InputError(f"{quoted(name)} is damaged, or is not a design file.", _REMEDY) from None
    return design_of(content, name, id)


def design_of(content: object, name: object, id: str | None = None) -> SavedDesign:
    """The design in a result that is given as plain data."""
    from pydantic import ValidationError

    try:
        file = _validated(content)
        return _saved(_chosen(file, id), file)
    except InputError as error:
        raise InputError(f"In {quoted(name)}: {error.cause}", error.remedy) from None
    except ValidationError as error:
        fault = error.errors()[0]
        key = quoted(".".join(map(str, fault["loc"])))
        if fault["type"] == "missing":
            raise InputError(f"{quoted(name)} has no key {key}.", _REMEDY) from None
        place = f" at the key {key}: {fault['msg'].lower()}" if fault["loc"] else ", or is not a design file"
        raise InputError(f"{quoted(name)} is damaged{place}.", _REMEDY) from None
    except ArithmeticError, LookupError, RecursionError, TypeError, ValueError:
        raise InputError(f"{quoted(name)} is damaged, or is not a design file.", _REMEDY) from None


def _validated(content: object) -> DesignFile:
    from loopwright.tuning.saving.design_schema import DesignFile, Header  # pydantic is slow to import

    header = Header.model_validate(content)
    if header.format > FORMAT:
        raise InputError(f"Its format, {header.format}, is newer than {FORMAT}.", "Upgrade loopwright.")
    if header.region is not None:
        raise InputError("It holds a stability region, not a design.", _REMEDY)
    return DesignFile.model_validate(content)


def _chosen(file: DesignFile, id: str | None) -> DesignEntry:
    ids, id = [design.id for design in file.designs if not design.same_as], id or file.recommended
    if id is None and len(ids) > 1:
        raise InputError("It recommends no design.", f"Name one with {option('id')}: {', '.join(ids)}.")
    if id is None:
        return file.designs[0]
    if found := by_id(file.designs).get(id):
        return found
    raise InputError(f"Unknown design {quoted(id)}.", choose_from(id, ids))


def _saved(design: DesignEntry, file: DesignFile) -> SavedDesign:
    unit, scenario, judged = time_unit_named(file.model.time_unit), file.scenario, file.judged_on
    logged, inner = scenario.logged or file.fit.logged, file.cascade.inner_judged_on
    # Before version 0.4 a file had only a cascade's.
    measurements = ({INNER_PV: inner} if inner else {}) | {plant_name(n): path for n, path in file.measurements.items()}
    compensators = [design.feedforward, *design.further_feedforwards] if design.feedforward else []

    def path_of(entry: PlantEntry | ModelEntry) -> TransferFunction:
        return TransferFunction(entry.numerator, entry.denominator, entry.delay, unit)

    matrix, blocks = None, file.group.blocks if file.group else {}
    if file.group:
        saved = file.group.judged_on
        entries = [[path_of(entry) if entry else None for entry in row] for row in saved.transfer_functions]
        matrix = TransferMatrix(entries, inputs=saved.inputs, outputs=saved.outputs, time_unit=unit)
    coded = {found.message: Coded(found.code, found.message, found.values) for found in file.findings}
    return SavedDesign(
        controller=controller_from_dict(design.controller),
        time_unit=unit,
        scan=scenario.scan or 0.0,
        vendor_scan=scenario.controller_scan,
        effort_weight=design.details.effort_weight if design.details.solved_by else None,
        plant=path_of(judged) if judged else None,
        stable=design.stable,
        delay_margin=design.delay_margin,
        pv_range=scenario.pv_range,
        op_range=scenario.op_range,
        output=file.model.output or None,
        vendor=scenario.vendor or None,
        move=scenario.move,
        op_start=scenario.op_start,
        heat_up_op=scenario.heat_up_op,
        feedforwards=tuple(map(Feedforward.from_dict, compensators)),
        measurements={signal: path_of(entry) for signal, entry in measurements.items()},
        inner_pv=file.cascade.inner_pv,
        model=path_of(file.model) if file.model.denominator else None,
        matrix=matrix,
        blocks={
            name: SavedBlock(each.pv_range, each.op_range, Logged.of(each.logged) if each.logged else None)
            for name, each in blocks.items()
        },
        logged=Logged.of(logged) if logged else None,
        warnings=tuple(coded.get(text, Coded(UNCODED, text)) for text in (*file.model_warnings, *design.warnings)),
    )
