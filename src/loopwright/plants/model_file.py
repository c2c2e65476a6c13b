"""Model files: TOML that is read as data."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from loopwright.core.errors import InputError
from loopwright.core.files import read_text
from loopwright.core.findings import Coded, code_of
from loopwright.core.text import choose_from, quoted
from loopwright.examples import example_path
from loopwright.plants.calibration import Calibration, Variant
from loopwright.plants.conversion import tf
from loopwright.plants.errors import ModelFileError, ModelKeyError, at_key
from loopwright.plants.linear import TransferFunction, Uncertainty
from loopwright.plants.logged import Logged, as_range
from loopwright.plants.matrix import Entries, MatrixEvidence, TransferMatrix
from loopwright.plants.model_schema import FORMAT as FORMAT
from loopwright.plants.model_schema import (
    EvidenceTable,
    LinearFile,
    MatrixEvidenceTable,
    MatrixFile,
    MultivariableFile,
    NonlinearFile,
    OpinionTable,
    SeveralLoopsFile,
)
from loopwright.plants.multivariable import MultivariableModel
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.opinion import Check, FlexibleResponse, Opinion
from loopwright.plants.toml_text import LARGEST_FILE, line_of_key, read_toml
from loopwright.plants.units import time_unit_named

_TABLES = {"parameters", "definitions", "derivatives", "operating_point", "tables"}


_EVIDENCE_COMMENT = (
    "# What the plant test leaves open. Tuning allows for it. Delete this table if you change the model."
)


type AnyFile = LinearFile | NonlinearFile | MatrixFile | MultivariableFile
type Model = TransferFunction | NonlinearModel | TransferMatrix | MultivariableModel


def load_model(path: str | PathLike[str]) -> Model:
    """Read a plant from a model file.

    Parameters
    ----------
    path : str or path
        A TOML file with ``transfer_function``, ``transfer_functions`` or a ``[derivatives]`` table, or the bare name
        of a bundled model.

    Returns
    -------
    TransferFunction, NonlinearModel, TransferMatrix or MultivariableModel
        In the file's time unit. The last two are for a file with ``inputs`` and ``outputs``. A model that was
        fitted to a log keeps its uncertainty.

    Raises
    ------
    InputError
        If the file cannot be read. For a fault in its content, the error's ``line`` is the line's number, or None.

    Examples
    --------
    >>> tank = load_model("conical-tank")
    >>> tank.states, tank.time_unit
    (('level',), 'min')
    """
    if not Path(path).is_file():
        path = example_path(str(path)) or path
    text = read_text(Path(path), LARGEST_FILE)
    try:
        return read_model(text)
    except ModelFileError as error:
        raise ModelFileError(f"In {quoted(path)}: {error.cause}", error.remedy, error.line) from None


def read_model(text: str) -> Model:
    """The plant in the text of a model file. Any fault in it is a `ModelFileError`."""
    content = read_toml(text, FORMAT)
    try:
        model = _validated(content)
        if isinstance(model, MatrixFile):
            return _matrix(model)
        if isinstance(model, MultivariableFile):
            keys = model.model_dump(exclude={"format", "input_limits", "output_ranges"})
            return MultivariableModel(**keys, spans=model.spans())
        if isinstance(model, NonlinearFile):
            return _nonlinear_plant(model, text)
        return _linear_plant(model)
    except InputError as error:
        line = line_of_key(text, error.key) if isinstance(error, ModelKeyError) else None
        raise ModelFileError(error.cause, error.remedy, line) from None


def _schema_of(content: dict[str, Any]) -> type[AnyFile]:
    if content.keys() & {"inputs", "outputs", "transfer_functions"} and not content.keys() & {"input", "output"}:
        return MultivariableFile if "derivatives" in content else MatrixFile
    is_linear = "transfer_function" in content or not content.keys() & _TABLES
    return LinearFile if is_linear else NonlinearFile


def _validated(content: dict[str, Any]) -> AnyFile:
    schema = _schema_of(content)
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also leaves one missing, so it is named first.
    problem = next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])
    key = tuple(map(str, problem["loc"]))
    name = ".".join(key)
    if problem["type"] == "extra_forbidden":
        table = EvidenceTable if len(key) > 1 else schema
        raise ModelKeyError(f"Unknown key {quoted(name)}.", choose_from(name, table.model_fields), key)
    if problem["type"] == "missing" and issubclass(schema, SeveralLoopsFile):
        remedy = "A model of several loops needs inputs, outputs, and transfer_functions or a [derivatives] table."
    elif problem["type"] == "missing":
        remedy = 'A model needs a [derivatives] table or a transfer_function = "..." line.'
    else:
        remedy = "Write numbers without quotes, text within them, and a range as [low, high]."
    raise ModelKeyError(f"Key {quoted(name)}: {problem['msg'].lower()}.", remedy, key)


def _nonlinear_plant(model: NonlinearFile, text: str) -> NonlinearModel:
    plant = NonlinearModel(**model.model_dump(exclude={"format", "fit", "evidence"}))
    plant.file_text = text
    for name, ends in model.fit.items():
        with at_key("fit", name):
            if name not in (*plant.written.states, "delay"):
                plant.parameter_named(name)
            if ends and (len(ends) != 2 or not ends[0] < ends[1]):
                raise InputError(f"fit: {quoted(name)} has no range.", "Write [low, high], or [] for none.")
    plant.to_fit = {name: as_range(ends) if ends else None for name, ends in model.fit.items()}
    if model.evidence:
        variants = tuple(Variant(each.parameters, each.extra_delay) for each in model.evidence.variants)
        for name in {name for variant in variants for name in variant.parameters} - plant.parameters.keys():
            raise ModelKeyError(
                f"The table [evidence] is about {quoted(name)}, which is no longer a parameter with a number.",
                "Delete that table, or fit the model again from a file without it.",
                ("evidence", "variants"),
            )
        plant.calibration = Calibration(_uncertainty(model.evidence, plant.time_unit), variants)
    return plant


def _linear_plant(model: LinearFile) -> TransferFunction:
    with at_key("time_unit"):
        time_unit = time_unit_named(model.time_unit)
    with at_key("transfer_function"):
        plant = tf(model.transfer_function, delay=model.delay, time_unit=time_unit)
    if model.evidence is None:
        return plant
    return replace(plant, evidence=_uncertainty(model.evidence, time_unit))


def _matrix(model: MatrixFile) -> TransferMatrix:
    with at_key("time_unit"):
        unit = time_unit_named(model.time_unit)
    described: dict[str, Any] = model.model_dump(include={"inputs", "outputs", "output_scales", "name"}) | {
        "time_unit": unit
    }
    spans = model.spans()
    with at_key("transfer_functions"):
        plant = TransferMatrix(model.transfer_functions, **described, spans=spans, rest=model.operating_point)
    if (table := model.evidence) is None:
        return plant
    with at_key("evidence", "plausible"):
        plausible = tuple(TransferMatrix(rows, **described).entries for rows in table.plausible)
    known = {(each.output, each.input): _uncertainty(each, unit) for each in table.paths}
    plant = plant.mapped(lambda i, j, path: replace(path, evidence=known.get((plant.outputs[i], plant.inputs[j]))))
    opinions = {name: _opinion(opinion) for name, opinion in table.opinions.items()}
    return replace(plant, evidence=MatrixEvidence(plausible, opinions, _warnings(table)))


def _warnings(table: EvidenceTable | MatrixEvidenceTable) -> tuple[str, ...]:
    if len(table.warning_codes) != len(table.warnings):
        return tuple(table.warnings)
    return tuple(map(Coded, table.warning_codes, table.warnings, strict=True))


def _uncertainty(table: EvidenceTable, time_unit: str) -> Uncertainty:
    with at_key("evidence", "plausible"):
        model_set = tuple(tf(text, time_unit=time_unit) for text in table.plausible)
    return Uncertainty(
        delay_uncertainty=table.delay_doubt,
        scan=table.scan,
        noise=table.noise,
        op_span=table.op_span,
        model_set=model_set,
        warnings=_warnings(table),
        largest_gains=tuple(table.largest_gains),
        noise_hidden=table.noise_hidden,
        loop=table.loop,
        logged=Logged.of(table.logged.model_dump()) if table.logged else None,
        opinion=_opinion(table.opinion) if table.opinion else None,
    )


def _opinion(table: OpinionTable) -> Opinion:
    columns = [tuple(getattr(table, name)) for name in FlexibleResponse._fields]
    gains = table.gains_in_use
    if len(set(map(len, columns))) > 1 or (gains and (len(gains) != 3 or gains[0] == 0)):
        raise ModelKeyError(
            "The lists in [evidence.opinion] have lost some of their numbers.",
            "Fit the log again, or delete the table [evidence].",
            ("evidence", "opinion"),
        )
    checks = tuple(Check(**check.model_dump()) for check in table.checks)
    return Opinion(checks, FlexibleResponse(*columns) if table.frequencies else None, tuple(table.gains_in_use))


def model_text(plant: TransferFunction, *, name: str, op_name: str, pv_name: str) -> str:
    """The model file of a linear plant, with its uncertainty."""
    import tomlkit

    head = {"format": FORMAT, "name": name, "time_unit": plant.time_unit, "input": op_name, "output": pv_name}
    text = f"# About {plant}\n" + tomlkit.dumps(head | {"transfer_function": plant.exact_text()})
    if plant.evidence:
        text += f"\n{_EVIDENCE_COMMENT}\n{tomlkit.dumps({'evidence': evidence_table(plant.evidence)})}"
    return text


def matrix_text(plant: TransferMatrix) -> str:
    """The model file of a matrix, with its uncertainty."""
    import tomlkit

    def texts(entries: Entries) -> Any:
        rows = tomlkit.array()
        rows.extend([[path.exact_text() if path else "0" for path in row] for row in entries])
        return rows.multiline(True)

    content: dict[str, Any] = {"format": FORMAT, "name": plant.name, "time_unit": plant.time_unit}
    content |= {"inputs": plant.inputs, "outputs": plant.outputs, "transfer_functions": texts(plant.entries)}
    for key, names in (("input_limits", plant.inputs), ("output_ranges", plant.outputs)):
        if plant.spans.keys() & set(names):
            content[key] = [plant.spans.get(name, ()) for name in names]
    text = tomlkit.dumps(content | {"operating_point": dict(plant.rest)})
    if known := plant.evidence:
        ends = ({"output": plant.outputs[i], "input": plant.inputs[j]} for i, j, _ in plant.paths())
        of_paths = zip(ends, (path.evidence for *_, path in plant.paths()), strict=True)
        table = {
            "warnings": known.warnings,
            "warning_codes": [code_of(warning) for warning in known.warnings],
            "plausible": [texts(entries) for entries in known.plausible],
            "opinions": {name: _opinion_table(opinion) for name, opinion in known.opinions.items()},
            "paths": [names | evidence_table(own) for names, own in of_paths if own],
        }
        text += f"\n{_EVIDENCE_COMMENT}\n{tomlkit.dumps({'evidence': table})}"
    return text


def evidence_table(uncertainty: Uncertainty) -> dict[str, Any]:
    """The uncertainty under its keys in a model file."""
    table: dict[str, Any] = {
        "scan": uncertainty.scan,
        "noise": uncertainty.noise,
        "op_span": uncertainty.op_span,
        "warnings": uncertainty.warnings,
        "largest_gains": uncertainty.largest_gains,
        "noise_hidden": uncertainty.noise_hidden,
        "loop": uncertainty.loop,
        "delay_doubt": uncertainty.delay_uncertainty,
        "plausible": [model.exact_text() for model in uncertainty.model_set],
        "warning_codes": [code_of(warning) for warning in uncertainty.warnings],
    }
    if uncertainty.logged:
        table["logged"] = {key: value for key, value in uncertainty.logged._asdict().items() if value is not None}
    if uncertainty.opinion:
        table["opinion"] = _opinion_table(uncertainty.opinion)
    return table


def _opinion_table(opinion: Opinion) -> dict[str, Any]:
    flexible = opinion.flexible._asdict() if opinion.flexible else {}
    return {"gains_in_use": opinion.gains_in_use, **flexible, "checks": [check._asdict() for check in opinion.checks]}
