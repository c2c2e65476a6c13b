"""Loops that work together, as the settings of a vendor's blocks or as code, with the checks that an export needs."""

from collections.abc import Mapping
from typing import NamedTuple

from loopwright.controllers.group import THE_OP, LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.split_range import SplitRange
from loopwright.core.checks import require_choice
from loopwright.core.errors import DeclinedError, InputError
from loopwright.export.code import generate_code, unit_of
from loopwright.export.languages import LANGUAGES
from loopwright.export.several_loops import WRITERS, loop_name
from loopwright.export.tables import VendorTable
from loopwright.plants.logged import Range
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.grades import is_fragile
from loopwright.tuning.saving.design_file import SavedBlock, SavedDesign
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.entries import Value
from loopwright.vendors.running import output_delay
from loopwright.vendors.settings import VendorSettings, written_each
from loopwright.vendors.spans import spans_lacking, with_spans_of
from loopwright.wording import exports as export_words
from loopwright.wording import structures as structure_words
from loopwright.wording import together as words
from loopwright.wording.audience import option

# By this factor the blocks may raise the largest peak unremarked.
_SAME_PEAK = 1.05


class GroupExport(NamedTuple):
    """A controller, its saved design if it has one, and the spans that the user gives: for all loops, and by name."""

    controller: LoopGroup
    time_unit: str
    saved: SavedDesign | None
    pv_range: Range | None
    op_range: Range | None
    spans: Mapping[str, Range]
    scan: float | None

    def spans_of(self, name: str) -> SavedBlock:
        """Those of one PID. A PV's range for all is not that of an override's variable."""
        controller = self.controller
        known = {signal for each in controller.pids for signal in controller.signals_of(each)}
        for signal in self.spans:
            require_choice("signal", signal, sorted(known))
        (pv, op), tuned = controller.signals_of(name), self.saved.blocks.get(name) if self.saved else None
        tuned, for_all = tuned or SavedBlock(), isinstance(controller, Multiloop) or name != "override"
        return tuned._replace(
            pv_range=self.spans.get(pv) or (self.pv_range if for_all else None) or tuned.pv_range,
            op_range=self.spans.get(op) or self.op_range or tuned.op_range or controller.limits,
        )

    @property
    def limited(self) -> LoopGroup:
        """The controller with those ranges as its limits."""
        controller = self.controller
        if not isinstance(controller, Multiloop):
            return controller.with_limits(self.spans.get(THE_OP) or self.op_range or controller.limits)
        pids = controller.pids.items()
        return controller.with_pids({n: pid.with_limits(self.spans_of(n).op_range or pid.limits) for n, pid in pids})

    def as_settings(self, vendor: str) -> tuple[dict[str, VendorSettings], tuple[VendorTable, ...], list[str]]:
        """The settings of each block, the tables beside them, and the warnings."""
        controller, saved, unit = self.limited, self.saved, self.time_unit
        scan, blocks = self.scan or (saved.vendor_scan if saved else None), {}
        warnings = list(controller.wiring)
        for name in controller.pids:
            pv_range, op_range, logged = self.spans_of(name)
            block = VendorBlock(vendor_named(vendor), pv_range, op_range, scan)
            blocks[name] = with_spans_of(logged, block) if logged else block
            tuned = saved.blocks.get(name, SavedBlock()) if saved else SavedBlock()
            changed = (("PV", tuned.pv_range, pv_range), ("OP", tuned.op_range, op_range))
            warnings += [
                _about(name, export_words.span_differs(s, *old)) for s, old, new in changed if old and new != old
            ]
        rounded = saved is not None and saved.vendor != vendor
        found = written_each(controller.pids, blocks, unit, rounded=rounded)
        run = controller.with_pids({name: each.controller.rescaled("s", unit) for name, each in found.items()})
        warnings += self._running_warnings(run, next(iter(blocks.values())))
        for name, each in found.items():
            shared = [w for w in each.warnings if all(w in other.warnings for other in found.values())]
            warnings += [warning if warning in shared else _about(name, warning) for warning in each.warnings]
        return found, tables_beside(controller, blocks, unit), list(dict.fromkeys(warnings))

    def as_code(self, language: str, name: str, precision: str, loop: str | None) -> tuple[str, list[str]]:
        """The text and the warnings. `loop` picks one of several interacting loops."""
        controller, unit = self.limited, self.time_unit
        scan = self.scan or (self.saved.vendor_scan if self.saved else None)
        warnings, stations = self._running_warnings(controller, None), controller.stations
        if loop is not None:
            require_choice("loop", loop, [station.name for station in stations if station.name])
        if len(stations) > 1 and loop is None and language not in WRITERS:
            raise InputError(
                f"A file of {LANGUAGES[language].title} holds one block.",
                f"Export each loop with {option('loop')}: {', '.join(controller.pids)}.",
            )
        chosen = [station for station in stations if loop in (None, station.name)]
        codes = [
            generate_code(law, language, time_unit=unit, name=name, precision=precision, scan=scan)
            for _, law, _ in chosen
        ]
        warnings += [warning for code in codes for warning in code.warnings]
        if len(chosen) == 1:
            return str(codes[0]), [*dict.fromkeys([*warnings, *(controller.wiring if loop else ())])]
        assert isinstance(controller, Multiloop)
        machine = LANGUAGES[language].machine(precision)
        units = [unit_of(each.law, unit, machine, loop_name(name, n), scan) for n, each in enumerate(chosen)]
        warnings += controller.wiring if LANGUAGES[language].plc else ()
        return WRITERS[language](controller, units, name), list(dict.fromkeys(warnings))

    def _running_warnings(self, run: LoopGroup, block: VendorBlock | None) -> list[str]:
        """What the file says against the design, and how it fares as it will run. An unstable one is declined."""
        saved, unit = self.saved, self.time_unit
        if saved is None or saved.matrix is None:
            return []
        from loopwright.analysis.group_loops import closed_group

        plant, found = run.arranged(saved.matrix), list[str](map(export_words.from_the_tuning, saved.warnings))
        tuned = closed_group(plant, self.controller, saved.scan if saved.vendor_scan else 0.0).peak
        if tuned == float("inf"):
            raise DeclinedError("This design is unstable on its own model.", "Tune it again, or choose another.")
        seconds = block.scan if block else self.scan
        scan = (seconds or saved.vendor_scan or 0.0) / SECONDS_PER[unit]
        added = (scan - saved.scan) / 2 if seconds else 0.0
        if block:
            before = saved.block(saved.vendor_scan)
            added += output_delay(block, unit) - (output_delay(before, unit) if before else 0.0)
        running = closed_group(plant.delayed(added), run, scan).peak if block or seconds else tuned
        if running == float("inf"):
            raise DeclinedError(
                "As they would run there, the loops are unstable.", f"Tune again with {option('scan')}."
            )
        found += [structure_words.peak_on_blocks(running, tuned)] if running > _SAME_PEAK * tuned else []
        return found + ([structure_words.fragile_structure(running)] if is_fragile(running) else [])


def _about(name: str, warning: str) -> str:
    return structure_words.about(f"Loop {name}", warning, name) if name else warning


def tables_beside(controller: LoopGroup, blocks: Mapping[str, VendorBlock], time_unit: str) -> tuple[VendorTable, ...]:
    """The splitter's table or the decoupler's, in the blocks' own output units."""
    if isinstance(controller, SplitRange):
        block = next(iter(blocks.values()))
        low, high = controller.op_range
        scale, origin = (block.vendor.output_span / (high - low), low) if block.vendor.output_span else (1.0, 0.0)
        rows: list[dict[str, Value | None]] = [
            {"actuator": name, "closed at": scale * (closed - origin), "open at": scale * (open - origin)}
            for name, (closed, open) in zip(("first", "second"), controller.strokes, strict=True)
        ]
        return (VendorTable(words.splitter_title(block.vendor.output_span), tuple(rows)),)
    if not (isinstance(controller, Multiloop) and controller.decoupler):
        return ()
    by_op, seconds, rows = dict(zip(controller.ops, blocks.values(), strict=True)), SECONDS_PER[time_unit], []
    is_scaled = bool(next(iter(blocks.values())).vendor.output_span)
    for source, target, each in controller.decoupler:
        (a, b), (c, d) = (by_op[op].op_range or (0.0, 100.0) for op in (source, target))
        times = {f"{name} (s)": seconds * time for name, time in vars(each).items() if name != "gain"}
        rows.append(
            {"from": source, "to": target, "gain": each.gain * ((b - a) / (d - c) if is_scaled else 1), **times}
        )
    lacks = any("op_range" in spans_lacking(block) for block in blocks.values())
    return (
        VendorTable(words.decoupler_title(in_percent=is_scaled), tuple(rows), {"gain": ("op_range",)} if lacks else {}),
    )
