"""The schema of a design file: the JSON result, as far as anything reads it back. Other keys are kept for people."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Pair = tuple[float, float]
Size = Annotated[float, Field(ge=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, allow_inf_nan=False)


class Header(_Table):
    """What is read first, since a newer format may differ in everything else."""

    format: int
    region: object = None


class ModelEntry(_Table):
    time_unit: str
    output: str | None = None
    numerator: tuple[float, ...] = ()
    denominator: tuple[float, ...] = ()
    delay: Size = 0.0


class PlantEntry(_Table):
    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    delay: Size


class LoggedEntry(_Table):
    logged: dict[str, Any] | None = None


class ScenarioEntry(LoggedEntry):
    move: Pair | None = None
    scan: Size | None = None
    controller_scan: Size | None = None
    vendor: str | None = None
    pv_range: Pair | None = None
    op_range: Pair | None = None
    op_start: float | None = None
    heat_up_op: float | None = None


class DetailsEntry(_Table):
    effort_weight: Size | None = None
    solved_by: str | None = None


class DesignEntry(_Table):
    """The controller has a schema for each kind, so it is checked only when its design is opened."""

    id: str
    qualifier: str = ""
    same_as: str | None = None
    controller: dict[str, Any]
    stable: bool = True
    delay_margin: Size | None = None
    details: DetailsEntry = DetailsEntry()
    feedforward: dict[str, Any] | None = None
    further_feedforwards: tuple[dict[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()


class FindingEntry(_Table):
    code: str
    message: str
    values: dict[str, Any] = {}


class CascadeEntry(_Table):
    inner_judged_on: PlantEntry | None = None
    inner_pv: str | None = None


class MatrixEntry(_Table):
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    transfer_functions: tuple[tuple[PlantEntry | None, ...], ...]


class BlockEntry(LoggedEntry):
    pv_range: Pair | None = None
    op_range: Pair | None = None


class GroupEntry(_Table):
    judged_on: MatrixEntry
    blocks: dict[str, BlockEntry] = {}


class DesignFile(_Table):
    model: ModelEntry
    judged_on: PlantEntry | None = None
    measurements: dict[str, PlantEntry] = {}
    cascade: CascadeEntry = CascadeEntry()
    group: GroupEntry | None = None
    fit: LoggedEntry = LoggedEntry()
    scenario: ScenarioEntry = ScenarioEntry()
    recommended: str | None = None
    designs: tuple[DesignEntry, ...] = Field(min_length=1)
    model_warnings: tuple[str, ...] = ()
    findings: tuple[FindingEntry, ...] = ()
