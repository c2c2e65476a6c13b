"""The command that finds a stability region."""

from functools import partial
from typing import Annotated

import loopwright as lw
from loopwright.cli import output, sources, syntax
from loopwright.cli.options import DesignFile, DesignId, LogOptions, OutputOptions, Settings, Source, grouped, option
from loopwright.core.documents import to_json
from loopwright.core.errors import DeclinedError, InputError


@grouped
def region(
    source: Source,
    results: OutputOptions,
    design: DesignFile = None,
    id: DesignId = None,
    pid: Settings = None,
    move: Annotated[
        str | None, option("--move", "FROM:TO", "Centre the region on TO, and aim to take in FROM.", "Region")
    ] = None,
    box: Annotated[
        list[str] | None, option("--box", "STATE=LOW:HIGH", "A range for the region to keep in. Repeatable.", "Region")
    ] = None,
    op_range: Annotated[
        str | None, option("--op-range", "LOW:HIGH", "OP limits, within the model's.", "Region")
    ] = None,
    scan: Annotated[
        float | None, option("--scan", "SECONDS", "Sample the controller. Steps are then only simulated.", "Region")
    ] = None,
    vendor: Annotated[
        str | None, option("--for", "VENDOR", "The block that runs the PID. Default: the design's.", "Region")
    ] = None,
    order: Annotated[
        int | None, option("--order", "N", "Use Zubov's series of this order, as in the paper.", "Region")
    ] = None,
    effort_weight: Annotated[
        float | None, option("--effort-weight", "W", "The series' weight on the OP. Default: the design's.", "Region")
    ] = None,
    pv: Annotated[str | None, option("--pv", "NAME", "Another output of the model.", "Region")] = None,
) -> None:
    """Prove how far a loop, or a model by itself, can be upset and still recover.

    Examples
    --------
      loopwright region conical-tank --design design.json --move 1:1.6
      loopwright region reversed-van-der-pol --order 6 --report region.html
    """
    output.check_destinations(results, source, str(design or ""))
    with output.progress():
        from loopwright.analysis.regions.simulated import with_sampled_steps
        from loopwright.report import regions

        model, controller, saved = sources.plant_and_controller(
            sources.load(source, LogOptions(pv=pv)), design, id, pid, pv
        )
        if controller is None and (op_range or vendor or effort_weight is not None):
            raise InputError("--op-range, --for and --effort-weight need a controller.", "Give --pid or --design.")
        if op_range:
            controller = controller.with_limits(syntax.pair("--op-range", op_range))
        if saved and not saved.stable:
            raise DeclinedError("This design was found unstable when it was saved, as with its scan.", "Tune it again.")
        if saved and effort_weight is None:
            effort_weight = saved.effort_weight
        if vendor and saved and scan is None:
            scan = saved.vendor_scan
        found = lw.region(
            model,
            controller,
            move=syntax.optional_pair("--move", move),
            order=order,
            box=syntax.named_ranges("--box", box),
            effort_weight=effort_weight,
            scan=scan,
            vendor=vendor or (saved.block(saved.vendor_scan if scan is None else scan) if saved else None),
        )
        if saved and saved.vendor_scan and scan is None:
            found = with_sampled_steps(found, saved.vendor_scan)
        text = to_json(found.to_dict())
        output.write_document(text, output.report_of(found), results)
    output.show_document(text, partial(regions.print_region, found), results)
