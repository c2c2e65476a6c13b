"""Model files: TOML that is read as data."""

import tomllib
from dataclasses import replace
from os import PathLike
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from loopwright.core.errors import InputError
from loopwright.core.files import read_text
from loopwright.core.text import choose_from, quoted
from loopwright.plants.conversion import tf
from loopwright.plants.linear import Evidence, TransferFunction

FORMAT = 1
LARGEST_FILE = 1_000_000


_EVIDENCE_COMMENT = (
    "# What the plant test leaves open. Tuning allows for it. Delete this table if you change the model."
)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Evidence(_Strict):
    delay_doubt: float = Field(0.0, ge=0)
    scan: float = Field(gt=0)
    noise: float = Field(0.0, ge=0)
    op_span: float = Field(100.0, gt=0)
    plausible: list[str] = Field([], max_length=100)


class _LinearModel(_Strict):
    format: int = Field(FORMAT, ge=1)
    name: str = ""
    time_unit: str = "s"
    input: str = "OP"
    output: str = "PV"
    delay: float = Field(0.0, ge=0)
    transfer_function: str
    evidence: _Evidence | None = None


def load_model(path: str | PathLike[str]) -> TransferFunction:
    """Read a model file."""
    text = read_text(Path(path), LARGEST_FILE)
    try:
        return _read(text)
    except InputError as error:
        raise InputError(f"In {quoted(path)}: {error.cause}", error.remedy) from None


def _read(text: str) -> TransferFunction:
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid TOML: {error}.", "Write each line as key = value.") from None
    if isinstance(version := content.get("format"), int) and version > FORMAT:
        raise InputError(f"The file has format {version}, which is newer than {FORMAT}.", "Upgrade loopwright.")
    if "derivatives" in content:
        raise InputError("Nonlinear models are not supported.", "Give the plant as a transfer_function.")
    try:
        model = _LinearModel.model_validate(content)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda p: p["type"] != "extra_forbidden")
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            raise InputError(
                f"Unknown key {quoted(key)}.",
                choose_from(key, (_Evidence if len(problem["loc"]) > 1 else _LinearModel).model_fields),
            ) from None
        raise InputError(
            f"Key {quoted(key)}: {problem['msg'].lower()}.",
            'A model needs a line such as transfer_function = "2*exp(-3*s)/(10*s+1)"; numbers take no quotes.',
        ) from None
    plant = tf(model.transfer_function, delay=model.delay, time_unit=model.time_unit)
    if model.evidence is None:
        return plant
    plausible = tuple(tf(text, time_unit=model.time_unit) for text in model.evidence.plausible)
    return replace(plant, evidence=Evidence(**model.evidence.model_dump() | {"plausible": plausible}))


def model_text(plant: TransferFunction, *, name: str, op_name: str, pv_name: str) -> str:
    import tomli_w

    head = {"format": FORMAT, "name": name, "time_unit": plant.time_unit, "input": op_name, "output": pv_name}
    text = f"# About {plant}\n" + tomli_w.dumps(head | {"transfer_function": plant.exact_text()})
    if plant.evidence:
        table = vars(plant.evidence) | {"plausible": [model.exact_text() for model in plant.evidence.plausible]}
        text += f"\n{_EVIDENCE_COMMENT}\n{tomli_w.dumps({'evidence': table})}"
    return text
