"""The screen for loops that work together: interacting loops, split range and override."""

from typing import Any

from loopwright.analysis.interaction import best_pairs
from loopwright.commissioning.planning import plan
from loopwright.core.documents import to_json
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.files import named_stream
from loopwright.export.exporting import export_design
from loopwright.export.languages import LANGUAGES
from loopwright.identification.identify import identify
from loopwright.identification.matrix_fit import identify_matrix
from loopwright.identification.sides_fit import identify_sides
from loopwright.logs.reader import read_log
from loopwright.plants.conversion import tf
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.model_file import read_model
from loopwright.report import together
from loopwright.report.commissioning import plan_page
from loopwright.report.html import group_content, report_text
from loopwright.tuning.together.request import SAME_OP
from loopwright.tuning.together.result import GroupResult
from loopwright.tuning.tune import check, tune
from loopwright.workbench.files import file_name
from loopwright.workbench.process_views import source_of
from loopwright.workbench.remarks import remarks
from loopwright.workbench.requests import Job, Source, Together
from loopwright.workbench.store import Store


def signals(store: Store, job: Job) -> dict[str, Any]:
    """The names to choose among, and for a model the best pairing."""
    source = source_of(job)
    if source.kind == "log":
        names = [channel.name for channel in store.recording(source.reading).channels]
        return {"pvs": names, "ops": names, "pairs": []}
    plant = _matrix(source)
    is_square = len(plant.inputs) == len(plant.outputs)
    pairs = (is_square and best_pairs(plant.linear)) or [*zip(plant.outputs, plant.inputs, strict=False)]
    return {"pvs": plant.outputs, "ops": plant.inputs, "pairs": pairs}


def design(store: Store, job: Job) -> dict[str, Any]:
    result = _result(store, job)
    content = group_content(result, source_of(job).name)
    shown = ("headline", "reason", "safe", "settings", "remarks", "performance", "process", "tables", "trust")
    designs = [[each.id, *row.values()] for each, _, row in content["comparison"]]
    return {key: content[key] for key in shown} | {
        **remarks(together.all_warnings(result), together.all_notes(result)),
        "comparison": [["Design", *content["columns"]], *designs],
        "plots": [vars(plot) for plot in content["plots"]],
    }


def file(store: Store, job: Job) -> dict[str, Any]:
    result = _result(store, job)
    if job.file == "report":
        return {"name": file_name(job, "-report.html"), "text": report_text(result, subject=source_of(job).name)}
    if job.file not in LANGUAGES:
        return {"name": file_name(job, "-design.json"), "text": to_json(result.to_dict())}
    if not (result.subject and result.subject.stable):
        raise DeclinedError("These loops are unstable, so no code is written for them.", "Tune them first.")
    code = export_design(result, job.file, id=result.subject.id, scan=job.tuning.scan)
    name = file_name(job, f"-controller{LANGUAGES[job.file].suffixes[0]}")
    return {"name": name, "text": code.text, "warnings": code.warnings}


def plan_sheet(store: Store, job: Job) -> dict[str, Any]:
    asked = job.together
    planned = plan(_process(store, source_of(job), asked)[0], pair=asked.pairs, swing=dict(asked.swings) or None)
    return {"name": file_name(job, "-test.html"), "text": plan_page(planned), "warnings": planned.warnings}


def _result(store: Store, job: Job) -> GroupResult:
    source, asked, tuning = source_of(job), job.together.model_copy(update={"swings": ()}), job.tuning

    def work() -> Any:
        process, keywords = _process(store, source, asked)
        keywords |= {"span": dict(asked.spans) or None, "vendor": tuning.vendor, "scan": tuning.scan, "ms": tuning.ms}
        if not asked.is_check:
            return tune(process, pid=asked.present or None, type=tuning.type, decouple=asked.decouple, **keywords)
        if not asked.present:
            raise InputError("There are no settings to check.", "Give the present settings of each controller.")
        return check(process, asked.present, **keywords)

    result: GroupResult = store.results.get((source, asked, tuning), work)
    return result


def _matrix(source: Source) -> MultivariablePlant:
    plant = read_model(source.text)
    if not isinstance(plant, MultivariablePlant):
        raise InputError("This model file is of one loop.", "Give its inputs and outputs, as the column example does.")
    return plant


def _process(store: Store, source: Source, asked: Together) -> tuple[Any, dict[str, Any]]:
    """The source of `tune`, and the keywords of the structure. Text is read here, so that none is taken for a path."""
    if source.kind == "log":
        chosen = (source, asked.structure, asked.pairs, asked.second, asked.split)
        process, second = store.results.get(chosen, lambda: _fitted(store, source, asked))
    elif asked.structure == "interacting":
        process, second = _matrix(source), None
    else:
        process, second = (tf(text or "", time_unit=source.time_unit) for text in (source.text, asked.second))
    return process, {
        "interacting": {"pair": asked.pairs},
        "split-range": {"split_range": second, "split": asked.split, "gap": asked.gap},
        "override": {"override": second, "limit": asked.limit, "override_start": asked.override_start},
    }[asked.structure]


def _fitted(store: Store, source: Source, asked: Together) -> tuple[Any, Any]:
    """The fit of the log, and what stands for its second part."""
    if not asked.pairs or (asked.structure == "override" and not asked.second):
        raise InputError("The columns are not chosen yet.", "Choose one in each box.")
    assert source.reading
    reading = source.reading.model_dump(exclude={"upload"}, exclude_none=True)
    test, (pvs, ops) = source.test, zip(*asked.pairs, strict=True)

    def log() -> Any:
        return named_stream(*store.upload(source.reading))

    if asked.structure == "interacting":
        return identify_matrix(log(), pvs=pvs, ops=ops, test=test, **reading), None
    if asked.structure == "override":
        logs = (
            read_log(log(), pv=pv, op=ops[0], sp=sp, **reading) for pv, sp in ((pvs[0], None), (asked.second, "none"))
        )
        main, limited = (identify(each, test=test) for each in logs)
        return main, limited
    if asked.second:
        return identify_matrix(log(), pvs=pvs, ops=[ops[0], asked.second], test=test, **reading), SAME_OP
    return identify_sides(log(), split=asked.split, pv=pvs[0], op=ops[0], test=test, **reading), SAME_OP
