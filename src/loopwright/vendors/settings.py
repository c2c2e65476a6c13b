"""A PID as the settings of a vendor's block."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from loopwright.controllers import signs
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.controllers.pid_text import read_settings
from loopwright.controllers.structure import ControlStructure, PIDPart
from loopwright.core.documents import document
from loopwright.core.errors import InputError
from loopwright.core.text import format_number
from loopwright.diagram.blocks import OP
from loopwright.plants.logged import Range
from loopwright.plants.units import SECONDS_PER, time_unit_named
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.entries import STEP_UNITS, SetupValue, Value, Vendor
from loopwright.vendors.setup import literals, setup_notes, setup_of, setup_units, structure_warnings
from loopwright.vendors.spans import spans_lacking
from loopwright.vendors.typed import split_settings
from loopwright.wording import vendors as words
from loopwright.wording.audience import option
from loopwright.wording.exports import scan_slow_for_settings

# The block differs from the design if a gain or time is off by this share, or a weight by this much.
_NOTICEABLE_SHARE = 0.05
_NOTICEABLE_WEIGHT = 0.0101
_SCAN_SHARE_OF_TI, _SCAN_SHARE_OF_TD = 0.2, 0.5


@dataclass(frozen=True)
class VendorSettings:
    """A PID as the numbers and switches to enter in a vendor's block.

    Attributes
    ----------
    title : str
        The block's full name.
    settings : mapping
        The values, under the vendor's own names and in its units.
    units : mapping of str to str
        The unit of each setting, and of each part of the setup, that has one.
    controller : PID
        What the block runs with these settings, with times in seconds.
    confirmed : bool
        Whether the vendor's own text confirms all that is assumed of the block.
    notes, warnings : tuple of str
        What was assumed, and where the block differs from the design.
    setup : mapping
        What else must be set for the gains to mean what they say, such as the output's limits and the sample time.
    literals : mapping of str to str
        The text to type for each value that is not typed as a plain number, such as ``"T#100.4s"``.
    withheld : mapping of str to tuple of str
        The settings that depend on a span which is not known, each with the keywords that would give it. `rows` shows
        no number for them. In `settings` they are those for a span of 0 to 100, or None for a logged PV.

    Examples
    --------
    >>> spans = {"pv_range": (0, 100), "op_range": (0, 100)}
    >>> vendor_settings("kp=2,ki=0.1", "rockwell-pide-independent", **spans).rows()[:2]
    [('PGain', '2'), ('IGain', '6 1/min')]
    """

    title: str
    settings: Mapping[str, Value | None]
    units: Mapping[str, str]
    controller: PID
    confirmed: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    setup: Mapping[str, SetupValue] = field(default_factory=dict)
    literals: Mapping[str, str] = field(default_factory=dict)
    withheld: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def rows(self) -> list[tuple[str, str]]:
        """Give the name and the text of each setting, then those of the setup, and last the action in words."""
        rows = [(name, self._text(name, value)) for name, value in {**self.settings, **self.setup}.items()]
        return [*rows, ("Action", words.action_in_words(self.controller.action))]

    def _text(self, name: str, value: SetupValue | None) -> str:
        if value is None or name in self.withheld:
            return words.needs_spans(self.withheld[name])
        if name in self.literals:
            return self.literals[name]
        if isinstance(value, tuple):
            return f"({value[0]:.12g}, {value[1]:.12g})"
        text = str(value) if isinstance(value, str | int) else format_number(value, 5)
        unit = self.units.get(name)
        if unit in STEP_UNITS:
            return f"{text} (in steps of {unit})"
        return f"{text} {unit}" if unit else text

    def to_dict(self) -> dict[str, Any]:
        """Give the settings, notes and warnings as strict JSON data."""
        return document(**vars(self) | {"controller": self.controller.to_dict(), "action": self.controller.action})

    def __repr__(self) -> str:
        lines = [self.title, *(f"  {name} = {value}" for name, value in self.rows())]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def vendor_settings(
    controller: Controller | str,
    vendor: str,
    *,
    time_unit: str = "s",
    pv_range: Range | None = None,
    op_range: Range | None = None,
    scan: float | None = None,
) -> VendorSettings:
    """Convert a PID to the settings of a vendor's block.

    Parameters
    ----------
    controller : PID or str
        For example ``"kc=2,ti=20"``. Positive gains are reverse acting.
    vendor : str
        The block's name, such as ``"siemens-pid-compact"``. The error for an unknown one lists them all.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of the controller's times.
    pv_range, op_range : (float, float), optional
        The whole spans, in the units of the log or model. A block that works in per cent needs them, and takes
        a missing one as 0 to 100.
    scan : float, optional
        The block's scan in seconds; by default the vendor's usual one.

    Returns
    -------
    VendorSettings
        Its warnings say where the block cannot match the controller, and whether the scan is too slow for it.
        `export_design` also judges a tuned design on its plant.

    Raises
    ------
    InputError
        If the vendor is unknown, or the settings cannot be read.
    DeclinedError
        If the block cannot run this controller: it is no fixed PID, has no such form, or is out of range.

    Examples
    --------
    >>> vendor_settings("kp=2,ki=0.1", "rockwell-pide-independent").settings["IGain"]
    6.0
    """
    block, unit = VendorBlock(vendor_named(vendor), pv_range, op_range, scan), time_unit_named(time_unit)
    doubts = []
    if isinstance(controller, str):
        typed = read_settings(controller, unit, default_filter=False)
        controller, doubts = typed.pid, signs.warnings_without_plant(typed)
    found = written(controller, block, unit)
    doubts += slow_scan_warnings(found.controller, scan or block.vendor.scan)
    return replace(found, warnings=(*doubts, *found.warnings))


def slow_scan_warnings(pid: PID, scan: float | None) -> list[str]:
    """Whether a scan is slow for the settings' own times, where there is no plant to judge by. All are in seconds."""
    if not (scan and pid.kp):
        return []
    ti = abs(pid.kp / pid.ki) if pid.ki else math.inf
    td = abs(pid.kd / pid.kp) if pid.kd else math.inf
    longest = min(_SCAN_SHARE_OF_TI * ti, _SCAN_SHARE_OF_TD * td)
    return [scan_slow_for_settings(scan, longest)] if scan > longest else []


def written(
    controller: Controller,
    block: VendorBlock,
    time_unit: str,
    *,
    rounded: bool = False,
    typed_for: Vendor | None = None,
) -> VendorSettings:
    """The settings for this block, with what is lost on the way. They may come from some `typed_for` a vendor."""
    entry = block.vendor
    if not isinstance(controller, PID):
        raise words.needs_fixed_pid(entry.title, controller.kind)
    pid = controller.rescaled(time_unit, "s")
    settings = {name: _tidy(value) for name, value in block.write(pid, rounded=rounded).items()}
    run = block.read(settings)
    lost = differences(pid.with_derivative_filter(), run)
    if lost:
        lost.append(words.tune_for_the_block())
    warnings = [
        *block.assumptions,
        *lost,
        *(structure_warnings(entry, settings, run) if block.kept is None else ()),
        *block.unconfirmed,
    ]
    notes: list[str] = [words.direction(run.action)]
    if not entry.output_span:
        notes.append(words.gain_in_own_units())
    notes += [*map(words.catalogue_note, entry.notes), *setup_notes(block), words.source(entry.source)]
    units = {
        name: unit for name, unit in block.units.items() if name in settings and not isinstance(settings[name], str)
    }
    lacking = tuple(spans_lacking(block, typed_for))
    scaled = (entry.gain, entry.integral, entry.derivative) if entry.form == "parallel" else (entry.gain,)
    withheld = {term.name: lacking for term in scaled if lacking and settings.get(term.name)}
    is_wrong = block.pv_is_logged and "pv_range" in lacking
    shown: dict[str, Value | None] = {**settings, **dict.fromkeys(withheld if is_wrong else ())}
    if block.kept is not None and entry.b_switch and run.ki and block.weights_in(settings) == (1, 0):
        # The block's usual structure has these weights, so it needs no switch to free ones.
        shown = {
            name: value for name, value in shown.items() if name not in (entry.b_switch, entry.b_name, entry.c_name)
        }
    return VendorSettings(
        title=entry.title,
        settings=shown,
        units=units | setup_units(block),
        controller=run,
        confirmed=not entry.unconfirmed,
        notes=tuple(notes),
        warnings=tuple(warnings),
        setup=setup_of(block, settings),
        literals=literals(entry, settings),
        withheld=withheld,
    )


def block_for(part: PIDPart, structure: ControlStructure, block: VendorBlock, time_unit: str) -> VendorBlock:
    """One PID's own block. A range between two blocks is the span of one's output and of the other's PV."""
    vendor, reads_pv, drives_op = block.vendor, part is structure.main, part.op == OP
    pv_range = block.pv_range if reads_pv else structure.range_of(part.pv)
    op_range = block.op_range if drives_op else structure.range_of(part.op)
    if (vendor.percent_pv and not (reads_pv or pv_range)) or (vendor.output_span and not (drives_op or op_range)):
        raise InputError(
            f"{vendor.title} scales its signals, so both gains depend on the span of the inner PV.",
            f"Give {option('inner_range', form='LOW:HIGH')}.",
        )
    scan = part.scan * SECONDS_PER[time_unit] if part.scan else block.scan
    return replace(block, pv_range=pv_range, op_range=op_range, scan=scan, pv_is_logged=block.pv_is_logged and reads_pv)


def written_blocks(
    controller: Controller,
    block: VendorBlock,
    time_unit: str,
    *,
    rounded: bool = False,
    typed_for: Vendor | None = None,
) -> dict[str, VendorSettings]:
    """The settings of each PID of a controller, by its name. A lone PID's name is empty."""
    structure = controller.control_structure
    if not structure.tunable:
        raise words.needs_fixed_pid(block.vendor.title, controller.kind)
    blocks = ((part, block_for(part, structure, block, time_unit)) for part in structure.tunable)
    return {part.name: written(part.pid, own, time_unit, rounded=rounded, typed_for=typed_for) for part, own in blocks}


def written_each(
    pids: Mapping[str, PID], blocks: Mapping[str, VendorBlock], time_unit: str, *, rounded: bool = False
) -> dict[str, VendorSettings]:
    """The same for PIDs that have their own spans. A PV's that is lacking is asked for by the PV's name."""
    found = {name: written(pid, blocks[name], time_unit, rounded=rounded) for name, pid in pids.items()}
    if len(found) == 1:
        return found

    def by_name(keywords: tuple[str, ...]) -> tuple[str, ...]:
        return tuple("span" if keyword == "pv_range" else keyword for keyword in keywords)

    return {
        name: replace(each, withheld={setting: by_name(lacks) for setting, lacks in each.withheld.items()})
        for name, each in found.items()
    }


def from_vendor(
    settings: Mapping[str, Value] | str,
    vendor: str,
    *,
    time_unit: str = "s",
    pv_range: Range | None = None,
    op_range: Range | None = None,
    scan: float | None = None,
) -> PID:
    """Give the PID that a vendor's block runs with these settings.

    Parameters
    ----------
    settings : mapping or str
        Under the vendor's names and in its units. If its switch for the action is left out, the action is reverse.
    vendor : str
        The block's name, such as ``"siemens-pid-compact"``. The error for an unknown one lists them all.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of the controller's times.
    pv_range, op_range : (float, float), optional
        The whole spans, in the units of the log or model. A block that works in per cent needs them, and takes
        a missing one as 0 to 100.
    scan : float, optional
        The block's scan in seconds; by default the vendor's usual one.

    Returns
    -------
    PID
        In OP units per PV unit, with its times in `time_unit`.

    Raises
    ------
    InputError
        If the vendor or a setting is unknown, or a value is not one that the block takes.

    Examples
    --------
    >>> print(from_vendor("PGain=2,IGain=6", "rockwell-pide-independent"))
    kp=2,ki=0.1,b=1
    """
    block = VendorBlock(vendor_named(vendor), pv_range, op_range, scan)
    given = split_settings(settings) if isinstance(settings, str) else settings
    return block.read(given).rescaled("s", time_unit_named(time_unit))


def _tidy(value: Value) -> Value:
    return float(f"{value:.12g}") if isinstance(value, float) else value


def differences(wanted: PID, run: PID) -> list[str]:
    """A warning for each way in which the PID that a block runs differs from the one wanted. Times are in seconds."""
    found: list[str] = []
    if wanted.tf and wanted.kd and _differ(wanted.tf, run.tf):
        found.append(words.filter_differs(run.tf, wanted.tf))
    if abs(wanted.b - run.b) > _NOTICEABLE_WEIGHT:
        found.append(words.weight_differs(run.b, wanted.b))
    if wanted.kd and abs(wanted.c - run.c) > _NOTICEABLE_WEIGHT:
        found.append(words.derivative_differs(run.c, wanted.c))
    if _differ(wanted.ki, run.ki) or _differ(wanted.kp, run.kp):
        found.append(words.gains_differ(str(run)))
    return found


def _differ(wanted: float, run: float) -> bool:
    return not math.isclose(wanted, run, rel_tol=_NOTICEABLE_SHARE)
