"""What the page may ask for. No field is ever used as a path."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

Short = Annotated[str, Field(max_length=2000)]
Pair = tuple[float, float]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Reading(_Request):
    """An uploaded log, and the options of `read_log` that apply before columns are chosen."""

    upload: Short
    time: Short | None = None
    interval: float | None = None
    time_unit: Short | None = None
    date_order: Short | None = None
    decimal: Short | None = None
    sheet: Short | None = None
    encoding: Short | None = None


class Source(_Request):
    """A log with its columns and stretch; or the `text` of a model file or of a transfer function.

    `adjusted` holds the parameters of the fit that the user has changed, with times in seconds. `equations` is the
    text of a model file whose parameters `to_fit` are fitted to the log. `inner_pv` and `disturbance` name columns, or
    a state of a model; `inner` and `disturbance_model` are transfer functions.
    """

    kind: Literal["log", "model", "tf"]
    name: Short = ""
    text: str = Field(default="", max_length=1_000_000)
    time_unit: Short = "s"
    reading: Reading | None = None
    pv: Short | None = None
    op: Short | None = None
    sp: Short | None = None
    start: float | None = None
    end: float | None = None
    reopened: bool = False
    structure: Short | None = None
    op_before: float | None = None
    op_steps: Short | None = None
    test: Short | None = None
    action: Short | None = None
    inner_pv: Short | None = None
    disturbance: Short | None = None
    inner: Short | None = None
    disturbance_model: Short | None = None
    equations: str = Field(default="", max_length=1_000_000)
    equations_name: Short = "model.toml"
    to_fit: tuple[Short, ...] = Field(default=(), max_length=100)
    adjusted: tuple[tuple[Short, float], ...] = Field(default=(), max_length=10)

    @property
    def has_two_parts(self) -> bool:
        """Whether a log is fitted as the inner and the outer part of a cascade."""
        return self.kind == "log" and bool(self.inner_pv)


class Tuning(_Request):
    """`edited` are settings typed by hand, and `saved` the text of a design file. Either replaces the method.

    A `method` of None leaves the choice to the library, as the command does. Times are in the model's unit.
    """

    ms: float = 1.6
    method: Short | None = "optimal"
    type: Literal["p", "pi", "pid"] | None = None
    goal: Short | None = None
    keep_structure: bool = False
    tau_cl: float | None = None
    load: float | None = None
    swing: float | None = None
    op_start: float | None = None
    op_jitter: float | None = None
    noise: float | None = None
    upset: float | None = None
    inner_range: Pair | None = None
    loop: Short | None = None
    vendor: Short | None = None
    pv_range: Pair | None = None
    op_range: Pair | None = None
    scan: float | None = None
    move: Pair | None = None
    present: Short | None = None
    present_vendor: Short | None = None
    edited: Short | None = None
    edited_vendor: Short | None = None
    saved: str | None = Field(default=None, max_length=5_000_000)

    @property
    def by_hand(self) -> bool:
        return bool(self.edited or self.saved)


class Planning(_Request):
    """The options of `plan`. A log `is_fitted` if the page shows a model of it, which is then planned on."""

    swing: float | None = None
    noise: float | None = None
    scan: float | None = None
    test: Short | None = None
    pid: Short | None = None
    loop: Short | None = None
    is_fitted: bool = False


class Place(_Request):
    """What is meant in the workspace. The names and ids are looked up in its lists.

    `revision` is that of the loop as the page last saw it. `logs` are the keys of uploads, each with its role.
    """

    site: Short | None = None
    is_new: bool = False
    tag: Short | None = None
    importance: float | None = None
    loop: Short | None = None
    revision: int = 0
    note: str | None = Field(default=None, max_length=10_000)
    logs: tuple[tuple[Short, Literal["log", "routine", "test", "after"]], ...] = Field(default=(), max_length=1000)
    settings: Short | None = None


class Job(_Request):
    """`times` is the unit to show times in, and `clock` asks for a log's own clock. `work` is the page's state.

    `before` is the earlier log of a verification.
    """

    ticket: Short
    source: Source | None = None
    tuning: Tuning = Tuning()
    view: Pair | None = None
    overlays: tuple[Short, ...] = Field(default=(), max_length=20)
    file: Literal["report", "design", "model", "project", "c", "st", "python", "scl", "plcopen", "l5x"] = "report"
    times: Literal["ms", "s", "min", "h", "d"] | None = None
    clock: bool = False
    loop_name: Short = ""
    work: dict[str, JsonValue] | None = None
    before: Source | None = None
    planning: Planning = Planning()
    place: Place = Place()
