"""The keys that a model file may have, and their types."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from loopwright.plants.errors import ModelKeyError
from loopwright.plants.logged import Range, as_range
from loopwright.plants.opinion import Outcome

FORMAT = 1


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
_NoPair = Annotated[list[float], Field(max_length=0)]


class _Logged(_Strict):
    pv: _Pair
    op: _Pair
    op_in_percent: bool = False
    op_range: _Pair | None = None
    op_unit: str = ""
    pv_range: _Pair | None = None
    pv_unit: str = ""


class _Check(_Strict):
    name: str
    outcome: Outcome
    message: str
    remedy: str = ""


class OpinionTable(_Strict):
    checks: list[_Check] = []
    gains_in_use: list[Annotated[float, Field(ge=0)]] = Field([], max_length=3)
    frequencies: list[Annotated[float, Field(gt=0)]] = []
    gain: list[float] = []
    phase: list[float] = []
    spread: list[float] = []


class EvidenceTable(_Strict):
    delay_doubt: float = Field(0.0, ge=0)
    scan: float = Field(gt=0)
    noise: float = Field(0.0, ge=0)
    op_span: float = Field(100.0, gt=0)
    plausible: list[str] = Field([], max_length=100)
    warnings: list[str] = []
    largest_gains: list[Annotated[float, Field(gt=0)]] = Field([], max_length=3)
    warning_codes: list[str] = []
    noise_hidden: bool = False
    loop: str = ""
    logged: _Logged | None = None
    opinion: OpinionTable | None = None


class _Variant(_Strict):
    parameters: dict[str, float] = {}
    extra_delay: float = 0.0


_OpenEnded = Annotated[float, Field(allow_inf_nan=True)]


class _FitEvidence(EvidenceTable):
    variants: list[_Variant] = Field([], max_length=500)
    intervals: dict[str, list[_OpenEnded]] = {}


class _Model(_Strict):
    format: int = Field(FORMAT, ge=1)
    name: str = ""
    time_unit: str = "s"
    input: str | None = None
    output: str | None = None
    delay: float = Field(0.0, ge=0)


class LinearFile(_Model):
    transfer_function: str
    evidence: EvidenceTable | None = None


class NonlinearFile(_Model):
    input_limits: _Pair | None = None
    move: _Pair | None = None
    hold: str | None = None
    parameters: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    definitions: dict[str, Any] = {}
    derivatives: dict[str, Any]
    operating_point: dict[str, Any] = {}
    fit: dict[str, list[_OpenEnded]] = {}
    evidence: _FitEvidence | None = None


class SeveralLoopsFile(_Strict):
    """`output_ranges` are the spans of the transmitters. An empty list stands for a range that is not known."""

    format: int = Field(FORMAT, ge=1)
    name: str = ""
    time_unit: str = "s"
    inputs: list[str]
    outputs: list[str]
    output_scales: list[float] | None = None
    input_limits: list[_Pair | _NoPair] | None = None
    output_ranges: list[_Pair | _NoPair] | None = None
    operating_point: dict[str, float] = {}

    def spans(self) -> dict[str, Range]:
        found: dict[str, Range] = {}
        for key, names in (("input_limits", self.inputs), ("output_ranges", self.outputs)):
            ranges = getattr(self, key)
            if ranges is not None and len(ranges) != len(names):
                raise ModelKeyError(f"{key} has {len(ranges)} ranges.", f"Give {len(names)}, or [] for one.", (key,))
            found |= {name: as_range(ends) for name, ends in zip(names, ranges or (), strict=False) if ends}
        return found


class _PathEvidence(EvidenceTable):
    input: str
    output: str


class MatrixEvidenceTable(_Strict):
    warnings: list[str] = []
    warning_codes: list[str] = []
    plausible: list[list[list[str]]] = Field([], max_length=100)
    opinions: dict[str, OpinionTable] = {}
    paths: list[_PathEvidence] = []


class MatrixFile(SeveralLoopsFile):
    transfer_functions: list[list[str | float]]
    evidence: MatrixEvidenceTable | None = None


class MultivariableFile(SeveralLoopsFile):
    delay: float | list[float] = 0.0
    hold: list[str] | None = None
    parameters: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    definitions: dict[str, Any] = {}
    derivatives: dict[str, Any]
