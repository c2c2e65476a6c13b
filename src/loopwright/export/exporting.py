"""A design as a vendor's settings or as code, with every check that an export needs. All shells come through here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

from loopwright.controllers import signs
from loopwright.controllers.controller import Controller
from loopwright.controllers.feedforward import without_feedforward
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.pid_text import read_settings
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.documents import document, plain
from loopwright.core.errors import InputError
from loopwright.core.findings import Finding, code_of, findings_of
from loopwright.core.text import printable
from loopwright.diagram.blocks import OP
from loopwright.export.checks import design_warnings, running_warnings, scan_warnings, span_warnings
from loopwright.export.code import generate_code
from loopwright.export.groups import GroupExport
from loopwright.export.languages import LANGUAGES
from loopwright.export.tables import VendorTable, as_at_rest, pid_of, tables_of
from loopwright.plants.logged import Range
from loopwright.plants.units import SECONDS_PER, time_unit_named
from loopwright.tuning.saving.design_file import SavedDesign, design_of, read_design
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import VENDORS, vendor_named
from loopwright.vendors.entries import Vendor
from loopwright.vendors.settings import VendorSettings, from_vendor, written_blocks
from loopwright.vendors.setup import span_doubts
from loopwright.vendors.spans import with_spans_of
from loopwright.vendors.typed import split_settings
from loopwright.wording import structures as structure_words
from loopwright.wording.audience import option
from loopwright.wording.vendors import tune_for_the_block

if TYPE_CHECKING:
    from loopwright.tuning.result import Result


@dataclass(frozen=True)
class Export:
    """A design in the form in which it is installed, and what to check first.

    Attributes
    ----------
    target : str
        The vendor's name, or the language.
    text : str
        The source code, or the vendor's settings as lines to read.
    settings : VendorSettings or None
        The settings by the vendor's names. None for code.
    warnings : tuple of str
        Those of the tuning, and those about the scan, the spans, the limits and the block.
    table : VendorTable or None
        For a gain schedule or a characteriser in a vendor's terms: a `title` that says where the table goes, and its
        `rows`, each by the names of its columns. A feedforward or a predictor has a table of one row.
    blocks : mapping of str to VendorSettings
        For a cascade in a vendor's terms, the ``"outer"`` and the ``"inner"`` block; for loops that work together,
        that of each PID. `settings` is then None.
    tables : tuple of VendorTable
        That `table`, and one for each further feedforward.

    Examples
    --------
    >>> import loopwright as lw
    >>> [found.code for found in lw.export_design("kc=2,ti=20,action=reverse", "c").findings]
    ['no-op-limits']
    """

    target: str
    text: str
    settings: VendorSettings | None
    warnings: tuple[str, ...]
    table: VendorTable | None = None
    blocks: Mapping[str, VendorSettings] = field(default_factory=dict)
    tables: tuple[VendorTable, ...] = ()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and the vendor's notes, each with its stable code."""
        return findings_of(self.warnings, self.settings.notes if self.settings else ())

    def to_dict(self) -> dict[str, Any]:
        """The export as plain data, as the command prints it in JSON."""
        tables = plain({"table": vars(self.table), "tables": [*map(vars, self.tables)]}) if self.table else {}
        if self.blocks:
            return document(
                settings={role: block.settings for role, block in self.blocks.items()},
                blocks={role: block.to_dict() for role, block in self.blocks.items()},
                warnings=self.warnings,
                **tables,
            )
        if self.settings:
            return self.settings.to_dict() | tables
        return document(language=self.target, code=self.text, warnings=self.warnings)


@dataclass(frozen=True)
class _Subject:
    """What is exported, with the saved design that it comes from, if any, and the doubts from reading it."""

    controller: Controller
    time_unit: str
    saved: SavedDesign | None = None
    warnings: tuple[str, ...] = ()
    typed_for: Vendor | None = None


def export_design(
    design: Result | Controller | str | PathLike[str],
    to: str,
    *,
    id: str | None = None,
    pid_vendor: str | None = None,
    pv_range: tuple[float, float] | None = None,
    op_range: tuple[float, float] | None = None,
    scan: float | None = None,
    time_unit: str = "s",
    name: str = "controller",
    precision: str = "double",
    inner_range: tuple[float, float] | None = None,
    span: Mapping[str, tuple[float, float]] | None = None,
    loop: str | None = None,
) -> Export:
    """Turn a design into a vendor's settings or into code, and check that it still holds there.

    A result or a design file brings its plant, so the loop is judged again with the block's form and scan.

    Parameters
    ----------
    design : Result, path, Controller or str
        A result; a design file (text that ends in ``.json`` is a path); or settings such as ``"kc=2,ti=20"``.
    to : str
        A vendor, such as ``"deltav"``; or a language of `generate_code`: ``"c"``, ``"python"``, ``"st"``, ``"scl"``,
        ``"plcopen"``, ``"plcopen-201"`` or ``"l5x"``.
    id : str, optional
        Which design of a result or file. By default it is the recommended one.
    pid_vendor : str, optional
        The vendor in whose names and units the settings are typed.
    pv_range, op_range : (float, float), optional
        The spans in the controller, in PV and OP units. By default they are those of the tuning. In code, the OP's
        range becomes the output's limits.
    scan : float, optional
        How often the controller runs, in seconds. By default it is the scan that was given for the tuning.
    time_unit : str, default "s"
        The unit of the times in a controller or in typed settings. A result or file has its own.
    name : str, default "controller"
        The name of the C type or the function block.
    precision : {"double", "float"}
        The numbers of the code. Python always has doubles, and an Add-On Instruction floats.
    inner_range : (float, float), optional
        The span of a cascade's inner PV, and the limits of its set point. By default it is that of the tuning.
    span : mapping of str to (float, float), optional
        For loops that work together, the span of any PV or OP by its name.
    loop : str, optional
        The PV of the one among interacting loops to write as code. By default all are written.

    Returns
    -------
    Export

    Raises
    ------
    InputError
        If the design cannot be read, or the vendor needs a span that is not known.
    DeclinedError
        If the loop would be unstable, or the vendor's block cannot run the controller.

    Examples
    --------
    >>> import loopwright as lw
    >>> result = lw.tune("2*exp(-3*s)/(10*s+1)", method="simc", type="pi")
    >>> code = lw.export_design(result, "c", op_range=(0, 100), scan=5)
    >>> [found.code for found in code.findings], "controller_update" in code.text
    (['scan-too-slow'], True)
    """
    to = to.strip().lower().replace("_", "-")
    require_choice("target", to, [*VENDORS, *LANGUAGES])
    require_positive(option("scan"), scan, or_zero=True)
    time_unit = time_unit_named(time_unit)
    if isinstance(design, str) and not design.lower().endswith(".json"):
        if pid_vendor and not scan:
            scan = VendorBlock(vendor_named(pid_vendor)).scan_in(split_settings(design))
        subject = (
            _in_vendor_terms(design, pid_vendor, pv_range, op_range, scan)
            if pid_vendor
            else _typed(design, time_unit, to)
        )
    elif pid_vendor:
        raise InputError(f"{option('pid_vendor')} is for settings that are typed.", "Leave it out.")
    elif isinstance(design, Controller):
        subject = _Subject(design, time_unit)
    else:
        saved = saved_design(design, id)
        subject = _Subject(saved.whole, saved.time_unit, saved)
    if isinstance(subject.controller, LoopGroup) and not inner_range:
        group = GroupExport(subject.controller, subject.time_unit, subject.saved, pv_range, op_range, span or {}, scan)
        return _of_a_group(group, to, name, precision, loop)
    for keyword in (keyword for keyword, value in {"span": span, "loop": loop}.items() if value):
        raise InputError(f"{option(keyword)} is for loops that work together.", "Leave it out.")
    return _of_one_loop(subject, inner_range, to, pv_range, op_range, scan, name, precision)


def _of_a_group(group: GroupExport, to: str, name: str, precision: str, loop: str | None) -> Export:
    if to in LANGUAGES:
        code, doubts = group.as_code(to, name, precision, loop)
        return Export(to, code, None, tuple(doubts))
    if loop:
        raise InputError(f"{option('loop')} is for code.", "Leave it out.")
    blocks, tables, warnings = group.as_settings(to)
    named = {role or "main": found for role, found in blocks.items()}
    text = "".join(f"Loop {printable(role)}: {replace(found, warnings=())!r}\n" for role, found in named.items())
    return Export(
        to, text + "".join(t.text for t in tables), None, tuple(warnings), next(iter(tables), None), named, tables
    )


def _of_one_loop(
    subject: _Subject,
    inner_range: Range | None,
    to: str,
    pv_range: Range | None,
    op_range: Range | None,
    scan: float | None,
    name: str,
    precision: str,
) -> Export:
    if inner_range:
        inner = [part for part in subject.controller.control_structure.tunable if part.op != OP]
        if not inner or isinstance(subject.controller, LoopGroup):
            raise InputError(f"{option('inner_range')} is for a cascade.", "Leave it out.")
        limited = subject.controller.with_pids({part.name: part.pid.with_limits(inner_range) for part in inner})
        subject = replace(subject, controller=limited)
    if to in LANGUAGES:
        return _as_code(subject, to, op_range, scan, name, precision)
    return _as_settings(subject, to, pv_range, op_range, scan)


def _typed(text: str, time_unit: str, target: str) -> _Subject:
    """Code needs a derivative filter. A vendor's block has its own, so none is assumed for it."""
    typed = read_settings(text, time_unit, default_filter=target in LANGUAGES)
    return _Subject(typed.pid, time_unit, warnings=tuple(signs.warnings_without_plant(typed)))


def _in_vendor_terms(
    text: str, vendor: str, pv_range: Range | None, op_range: Range | None, scan: float | None
) -> _Subject:
    pid = from_vendor(text, vendor, pv_range=pv_range, op_range=op_range, scan=scan)
    block, settings = VendorBlock(vendor_named(vendor), pv_range, op_range), split_settings(text)
    doubts = block.doubts(settings, "reverse") + span_doubts(block, settings)
    return _Subject(pid, "s", warnings=tuple(doubts), typed_for=vendor_named(vendor))


def saved_design(design: Result | str | PathLike[str], id: str | None) -> SavedDesign:
    """One design of a result, or of its file."""
    if isinstance(design, str | PathLike):
        return read_design(design, id)
    from loopwright.tuning.result import Result  # this loads the simulator, which a file does not need

    if not isinstance(design, Result):
        raise InputError(
            f"A {type(design).__name__} cannot be exported.", "Give a result, a design file, a controller or settings."
        )
    return design_of(design.saved_content(), "the result", id)


def _as_code(
    subject: _Subject, language: str, op_range: Range | None, scan: float | None, name: str, precision: str
) -> Export:
    saved, controller = subject.saved, subject.controller
    controller = controller.with_limits(op_range or controller.limits or (saved.op_range if saved else None))
    structure, warnings = controller.control_structure, list(subject.warnings)
    warnings += [structure_words.feedforward_wiring()] if without_feedforward(controller)[1] else []
    if structure.own_scan:
        # Code runs all its blocks in one call.
        scan, controller = scan or structure.own_scan * SECONDS_PER[subject.time_unit], controller.at_one_scan()
    warnings += design_warnings(saved) if saved else []
    too_slow = scan_warnings(controller, subject.time_unit, scan, saved)
    if saved:
        running = running_warnings(saved, saved.controller.at_one_scan(), scan, None)
        too_slow = running if len(saved.controller.control_structure.parts) > 1 else too_slow or running
    warnings += too_slow
    scan = scan or (saved.vendor_scan if saved else None)
    code = generate_code(controller, language, time_unit=subject.time_unit, name=name, precision=precision, scan=scan)
    return Export(language, str(code), None, (*warnings, *code.warnings))


def _as_settings(
    subject: _Subject, vendor: str, pv_range: Range | None, op_range: Range | None, scan: float | None
) -> Export:
    saved, warnings = subject.saved, list(subject.warnings)
    spans = {"pv_range": pv_range, "op_range": op_range}
    if saved:
        spans = {"pv_range": pv_range or saved.pv_range, "op_range": op_range or saved.op_range}
        scan = scan or saved.vendor_scan
        warnings += span_warnings(saved, **spans)
    block = VendorBlock(
        VENDORS[vendor], spans["pv_range"], spans["op_range"], scan or None, saved.heat_up_op if saved else None
    )
    if saved and saved.logged:
        block = with_spans_of(saved.logged, block)
    controller, unit = subject.controller, subject.time_unit
    feedback, tables, lone_pid = (
        without_feedforward(controller)[0],
        tables_of(controller, block, unit),
        pid_of(controller),
    )
    # A design is rounded only if it was not for this block, and can be judged again whole.
    rounded = saved is not None and saved.vendor != vendor and not lone_pid
    blocks = written_blocks(lone_pid or feedback, block, unit, rounded=rounded, typed_for=subject.typed_for)
    if lone_pid:
        blocks = {"": _without_retuning(blocks[""])}
    pids = {name: found.controller.rescaled("s", unit) for name, found in blocks.items()}
    warnings = [*controller.control_structure.wiring, *warnings]
    if saved:
        run = as_at_rest(controller, pids[""]) if lone_pid else feedback.with_pids(pids)
        warnings += design_warnings(saved) + running_warnings(saved, run, block.scan, block)
    if len(feedback.control_structure.parts) <= 1:
        judged = (saved.controller, unit) if saved else (blocks[""].controller, "s")
        warnings += scan_warnings(*judged, block.scan, saved)
    warnings += [structure_words.about_part(name, each) for name, found in blocks.items() for each in found.warnings]
    if subject.typed_for and subject.typed_for.percent_pv and block.vendor.percent_pv:
        # From one block in per cent to another, the PV's span cancels.
        warnings = [each for each in warnings if code_of(each) != "pv-span-assumed"]
    said, beside = tuple(dict.fromkeys(warnings)), "".join(table.text for table in tables)
    if "" in blocks:
        settings = replace(blocks[""], warnings=said)
        return Export(vendor, f"{settings!r}\n{beside}", settings, said, next(iter(tables), None), tables=tables)
    text = "".join(f"{name.capitalize()} loop: {replace(found, warnings=())!r}\n" for name, found in blocks.items())
    return Export(vendor, text + beside, None, said, next(iter(tables), None), blocks, tables)


def _without_retuning(settings: VendorSettings) -> VendorSettings:
    """A schedule or a characteriser cannot be tuned for a block, so that advice would lead nowhere."""
    return replace(settings, warnings=tuple(each for each in settings.warnings if each != tune_for_the_block()))
