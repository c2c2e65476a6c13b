"""Uploaded logs, and what has been worked out from them. The oldest leaves memory first."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, cast

from loopwright.core.errors import InputError
from loopwright.core.files import named_stream
from loopwright.identification.fit import Fit
from loopwright.identification.identify import identify
from loopwright.identification.model_fit import STATIC_CURVE, fit_to_use
from loopwright.identification.models.forms import structure_named
from loopwright.identification.two_parts import identify_parts
from loopwright.logs.log import Log
from loopwright.logs.reader import log_of, read_recording
from loopwright.logs.recording import Recording
from loopwright.plants.conversion import tf
from loopwright.plants.model_file import read_model
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import Plant, as_plant
from loopwright.workbench.adjusting import adjust
from loopwright.workbench.requests import Reading, Source
from loopwright.workbench.workspace import WorkFolder


class Recent:
    def __init__(self, size: int) -> None:
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._size, self._lock = size, Lock()

    def get[Value](self, key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return cast(Value, self._items[key])
        value = make()
        with self._lock:
            self._items[key] = value
            if len(self._items) > self._size:
                self._items.popitem(last=False)
        return value


class Store:
    def __init__(self, workspace: WorkFolder | None = None) -> None:
        self._workspace = workspace
        self._uploads, self._recordings, self._logs, self._plants = Recent(4), Recent(3), Recent(4), Recent(6)
        self.results = Recent(40)

    @property
    def workspace(self) -> WorkFolder:
        if self._workspace is None:
            raise InputError("This workbench has no folder to keep work in.", "Save the project instead.")
        return self._workspace

    def add(self, name: str, content: bytes) -> str:
        key = hashlib.sha256(name.encode(errors="replace") + b"\0" + content).hexdigest()
        self._uploads.get(key, lambda: (name, content))
        return key

    def upload(self, reading: Reading | None) -> tuple[str, bytes]:
        """A file's name and content."""

        def from_disk() -> tuple[str, bytes]:
            if reading and self._workspace and (kept := self._workspace.log(reading.upload)):
                return kept
            raise InputError("The workbench no longer holds this log.", "Load it again.")

        return self._uploads.get(reading and reading.upload, from_disk)

    def recording(self, reading: Reading | None) -> Recording:
        def read() -> Recording:
            file = named_stream(*self.upload(reading))
            return read_recording(file, **reading.model_dump(exclude={"upload"}) if reading else {})

        return self._recordings.get(reading, read)

    def log(self, source: Source) -> Log:
        keys = source.model_dump(include={"pv", "op", "sp", "start", "end", "op_steps"})
        keys["disturbances"] = tuple(filter(None, (source.inner_pv, source.disturbance)))
        return self._logs.get((source.reading, *keys.values()), lambda: log_of(self.recording(source.reading), **keys))

    def plant(self, source: Source) -> Fit | Plant:
        """What is tuned: the model as it was given or fitted, or else as the user adjusted it."""
        found = self.unadjusted(source)
        return adjust(fit_to_use(found), source).model if source.adjusted and isinstance(found, Fit) else found

    def parts(self, source: Source) -> tuple[Fit, Fit]:
        """The fits of a cascade's inner and outer part."""
        return self._plants.get(("parts", source), lambda: identify_parts(self.log(source), source.test))

    def surroundings(self, source: Source) -> dict[str, Any]:
        """The keywords of `tune` for a second measurement. Text is read here, so that it is never taken for a path."""
        if source.has_two_parts:
            return {"inner": self.parts(source)[0]}
        unit = as_plant(self.plant(source)).time_unit
        texts = source.model_dump(include={"inner", "disturbance_model"})
        return {"inner_pv": source.inner_pv} | {key: tf(text, time_unit=unit) for key, text in texts.items() if text}

    def unadjusted(self, source: Source) -> Fit | Plant:
        if source.has_two_parts:
            return self.parts(source)[1]

        def load() -> Fit | Plant:
            if source.kind == "log":
                known = source.model_dump(include={"op_before", "test", "action"})
                return identify(self.log(source), model=_model_to_fit(source), fit=source.to_fit or None, **known)
            return read_model(source.text) if source.kind == "model" else tf(source.text, time_unit=source.time_unit)

        return self._plants.get(source.model_copy(update={"adjusted": ()}), load)


def _model_to_fit(source: Source) -> str | NonlinearModel | None:
    """The library would take any other text for the path of a model file."""
    if not source.equations:
        known = source.structure in (None, "", STATIC_CURVE)
        return source.structure if known else structure_named(source.structure or "").name
    model = read_model(source.equations)
    if not isinstance(model, NonlinearModel):
        raise InputError("That model file has no equations to fit.", "Choose one that has a [derivatives] table.")
    return model
