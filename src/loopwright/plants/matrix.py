"""Processes with several inputs or outputs: what the product needs of one, and a matrix of transfer functions."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from loopwright.core.arrays import Complexes
from loopwright.core.checks import require_choice, require_finite, require_positive, require_range
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.diagram.blocks import Block
from loopwright.diagram.parts import plant_block, sum_block
from loopwright.plants.conversion import LinearLike, tf
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range, as_range
from loopwright.plants.opinion import Opinion
from loopwright.plants.signals import input_signal, loop_signals
from loopwright.plants.units import time_unit_named

# The check of every set of loops in manual doubles with each further loop.
MOST_LOOPS = 8

type Entries = tuple[tuple[TransferFunction | None, ...], ...]


class MultivariablePlant(ABC):
    """A process with named `inputs` and `outputs`. In a diagram they are numbered signals, in that order.

    `spans` has the ranges that are known of either, and `rest` the values that are known to hold at rest.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    output_scales: tuple[float, ...] | None
    spans: Mapping[str, Range]
    rest: Mapping[str, float]
    time_unit: str
    name: str

    @property
    @abstractmethod
    def linear(self) -> TransferMatrix:
        """Its paths for small changes round its rest."""

    @abstractmethod
    def selected(self, outputs: Sequence[str], inputs: Sequence[str]) -> Self:
        """The same process with these outputs and inputs, in this order. Any other input stays at rest."""

    @abstractmethod
    def resting_at(self, outputs: Mapping[str, float]) -> Self:
        """The same process, at rest with these values of some outputs."""

    @abstractmethod
    def with_spans(self, spans: Mapping[str, Range]) -> Self:
        """The same process with these ranges for some of its inputs and outputs."""

    @abstractmethod
    def delayed(self, extra: float) -> Self:
        """With more dead time at every input, or with as much less as each path has."""

    @abstractmethod
    def blocks(self, inputs_at_rest: Sequence[float]) -> list[Block]:
        """Its equations for a diagram."""


@dataclass(frozen=True)
class MatrixEvidence:
    """What the test behind a matrix leaves open, beyond the uncertainty that each of its paths has.

    Attributes
    ----------
    plausible : tuple of entries
        Other matrices that fit the test.
    opinions : mapping of str to Opinion
        The second opinion on the paths to each output.
    warnings : tuple of str
    """

    plausible: tuple[Entries, ...] = ()
    opinions: Mapping[str, Opinion] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, init=False)
class TransferMatrix(MultivariablePlant):
    """A linear process with several OPs and PVs: a transfer function, with its own dead time, for each path.

    Parameters
    ----------
    entries : sequence of sequences
        A row for each output, with an entry for each input. An entry is anything that `tf` takes, or 0 or None where
        there is no path.
    inputs, outputs : sequence of str, optional
        The names of the OPs and of the PVs; by default u1, u2 and y1, y2 and so on.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of the times in text. Other entries are converted to it. By default it is theirs, or seconds.
    output_scales : sequence of float, optional
        Errors of these sizes in the PVs count alike. By default each is the largest steady gain in its row.
    spans : mapping of str to (float, float), optional
        The range of any input or output.
    rest : mapping of str to float, optional
        The value of any input or output at rest.
    name : str, optional
        A title for reports.
    evidence : MatrixEvidence, optional
        What the plant test behind a fitted matrix leaves open.

    Raises
    ------
    InputError
        If an entry cannot be read, the rows differ in length, a name is used twice, or there are more than 8 inputs
        or outputs.

    Examples
    --------
    >>> zones = TransferMatrix([["2/(10*s+1)", "1/(30*s+1)"], [0, "3/(20*s+1)"]], outputs=["top", "bottom"])
    >>> print(zones["top", "u2"], zones["bottom", "u1"])
    1/(30*s+1) None
    """

    entries: Entries
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    time_unit: str
    output_scales: tuple[float, ...] | None
    spans: Mapping[str, Range] = field(hash=False)
    rest: Mapping[str, float] = field(hash=False)
    name: str
    evidence: MatrixEvidence | None = field(compare=False, repr=False)

    def __init__(
        self,
        entries: Sequence[Sequence[LinearLike | float | None]],
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        time_unit: str | None = None,
        output_scales: Sequence[float] | None = None,
        spans: Mapping[str, Range] | None = None,
        rest: Mapping[str, float] | None = None,
        name: str = "",
        evidence: MatrixEvidence | None = None,
    ) -> None:
        rows = _rows(entries)
        own_units = (entry.time_unit for row in rows for entry in row if isinstance(entry, TransferFunction))
        unit = time_unit_named(time_unit or next(own_units, "s"))
        inputs = tuple(inputs or (f"u{number + 1}" for number in range(len(rows[0]))))
        outputs = tuple(outputs or (f"y{number + 1}" for number in range(len(rows))))
        require_signal_names(inputs, outputs, output_scales, spans or {}, rest or {})
        if len(rows) != len(outputs) or any(len(row) != len(inputs) for row in rows):
            raise InputError(
                f"The matrix does not have {len(outputs)} rows of {len(inputs)} entries.",
                'Give a row for each output, with an entry for each input. Write "0" where there is no path.',
            )
        paths = tuple(
            tuple(_path(entry, unit, output, input) for input, entry in zip(inputs, row, strict=True))
            for output, row in zip(outputs, rows, strict=True)
        )
        scales = None if output_scales is None else tuple(map(float, output_scales))
        ranges = {signal: as_range(ends) for signal, ends in (spans or {}).items()}
        vars(self).update(entries=paths, inputs=inputs, outputs=outputs, time_unit=unit, output_scales=scales)
        vars(self).update(spans=ranges, rest=dict(rest or {}), name=name, evidence=evidence)

    @classmethod
    def of_system(cls, system: Any) -> TransferMatrix:
        """Make it from a python-control system with several inputs and outputs."""
        parts = [[system[row, column] for column in range(system.ninputs)] for row in range(system.noutputs)]
        entries = [[part if np.any(part([0.3j, 1 + 7j])) else None for part in row] for row in parts]
        return cls(entries, inputs=system.input_labels, outputs=system.output_labels)

    def __getitem__(self, names: tuple[str, str]) -> TransferFunction | None:
        """Give the path to an output from an input, by their names. It is None where there is none."""
        output, input = names
        require_choice("output", output, self.outputs)
        require_choice("input", input, self.inputs)
        return self.entries[self.outputs.index(output)][self.inputs.index(input)]

    def paths(self) -> Iterator[tuple[int, int, TransferFunction]]:
        """Give the row, the column and the transfer function of each path that there is."""
        for row, entries in enumerate(self.entries):
            yield from ((row, column, path) for column, path in enumerate(entries) if path)

    @property
    def linear(self) -> TransferMatrix:
        """The matrix itself."""
        return self

    @cached_property
    def time_scales(self) -> tuple[float, ...]:
        """The time constants and dead times of all paths, longest first; or 1 if they have none."""
        return tuple(sorted((time for *_, path in self.paths() for time in path.time_scales), reverse=True)) or (1.0,)

    def frequency_response(self, frequencies: ArrayLike) -> Complexes:
        """Give the complex gains at frequencies in radians per time unit. The last two axes are output and input."""
        return self.gathered(np.shape(frequencies), lambda path: path.frequency_response(frequencies))

    def gathered(self, shape: tuple[int, ...], response_of: Callable[[TransferFunction], Complexes]) -> Complexes:
        """Give any response of each path, of this shape, as one array whose last two axes are output and input."""
        gains = np.zeros((*shape, len(self.outputs), len(self.inputs)), dtype=complex)
        for row, column, path in self.paths():
            gains[..., row, column] = response_of(path)
        return gains

    def mapped(self, change: Callable[[int, int, TransferFunction], TransferFunction]) -> TransferMatrix:
        """Give the matrix with each path changed by a function of its row, its column and itself. Evidence is kept."""
        rows = enumerate(self.entries)
        changed = tuple(tuple(path and change(i, j, path) for j, path in enumerate(row)) for i, row in rows)
        return replace(self, entries=changed)

    def delayed(self, extra: float) -> TransferMatrix:
        """Give the matrix with more dead time in every path, or with as much less as each has."""
        return self.mapped(lambda row, column, path: path.delayed(max(extra, -path.delay))) if extra else self

    def selected(self, outputs: Sequence[str], inputs: Sequence[str]) -> TransferMatrix:
        """Give the matrix with these outputs and inputs, in this order."""
        rows, columns = positions(self, outputs, inputs)

        def part(entries: Entries) -> Entries:
            return tuple(tuple(entries[row][column] for column in columns) for row in rows)

        names, known = {*outputs, *inputs}, self.evidence
        return replace(
            self,
            entries=part(self.entries),
            inputs=tuple(inputs),
            outputs=tuple(outputs),
            output_scales=self.output_scales and tuple(self.output_scales[row] for row in rows),
            spans={name: ends for name, ends in self.spans.items() if name in names},
            rest={name: value for name, value in self.rest.items() if name in names},
            evidence=known and replace(known, plausible=tuple(map(part, known.plausible))),
        )

    def resting_at(self, outputs: Mapping[str, float]) -> TransferMatrix:
        """Give the same matrix with these values at rest. It can rest anywhere."""
        return replace(self, rest={**self.rest, **outputs})

    def with_spans(self, spans: Mapping[str, Range]) -> TransferMatrix:
        """Give the same matrix with these ranges for some of its inputs and outputs."""
        return replace(self, spans={**self.spans, **spans})

    @property
    def plausible(self) -> tuple[TransferMatrix, ...]:
        """The other matrices that fit its test. There are none unless it was fitted."""
        others = self.evidence.plausible if self.evidence else ()
        return tuple(replace(self, entries=entries, evidence=None) for entries in others)

    def blocks(self, inputs_at_rest: Sequence[float]) -> list[Block]:
        """Give a block for each path, and a sum for each output."""
        blocks = []
        for row, (output, entries) in enumerate(zip(self.outputs, self.entries, strict=True)):
            shares = {f"share {row} {column}": column for column, path in enumerate(entries) if path}
            levels = [self.rest.get(output, 0.0), *[0.0] * len(shares)]
            for (share, column), level in zip(shares.items(), levels, strict=False):
                path, at_rest = entries[column], inputs_at_rest[column]
                assert path
                wiring: dict[str, Any] = {"op": input_signal(column), "pv": share}
                blocks.append(plant_block(path, f"path of {share}", **wiring, initial_op=at_rest, initial_pv=level))
            blocks.append(sum_block(loop_signals(row)[1], dict.fromkeys(shares, 1.0)))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        """Give the names, the paths and what else is known, as a saved result's ``model`` holds them."""
        return {
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "transfer_functions": [[path and path.to_dict() for path in row] for row in self.entries],
            "time_unit": self.time_unit,
            "spans": dict(self.spans),
            "rest": dict(self.rest),
        }

    def __str__(self) -> str:
        """Give the name, or else the size."""
        return self.name or f"a {len(self.outputs)}×{len(self.inputs)} matrix of transfer functions"


def positions(plant: MultivariablePlant, outputs: Sequence[str], inputs: Sequence[str]) -> tuple[list[int], list[int]]:
    """The rows and the columns with these names."""
    for name in outputs:
        require_choice("PV", name, plant.outputs)
    for name in inputs:
        require_choice("OP", name, plant.inputs)
    return [*map(plant.outputs.index, outputs)], [*map(plant.inputs.index, inputs)]


def require_signal_names(
    inputs: Sequence[str],
    outputs: Sequence[str],
    scales: Sequence[float] | None,
    spans: Mapping[str, Range],
    rest: Mapping[str, float],
) -> None:
    """Refuse too many names or one that is used twice, and figures that belong to none."""
    if not (0 < len(inputs) <= MOST_LOOPS and 0 < len(outputs) <= MOST_LOOPS):
        raise InputError(
            f"The process has {len(inputs)} inputs and {len(outputs)} outputs.",
            f"Give from 1 to {MOST_LOOPS} of each. Split a larger unit into the groups of loops that interact most.",
        )
    names = Counter([*inputs, *outputs])
    for name, count in names.items():
        if count > 1 or not name.strip():
            raise InputError(f"The name {quoted(name)} is empty or is used twice.", "Give each signal its own name.")
    if scales is not None and len(scales) != len(outputs):
        raise InputError(f"There are {len(scales)} output scales for {len(outputs)} outputs.", "Give one each.")
    for scale in () if scales is None else scales:
        require_positive("An output scale", scale)
    for name, (low, high) in spans.items():
        require_choice("signal", name, names)
        require_range(f"The span of {quoted(name)}", (low, high))
        require_finite(f"The span of {quoted(name)}", high - low)
    for name, value in rest.items():
        require_choice("signal", name, names)
        require_finite(f"The resting value of {quoted(name)}", value)


def _rows(entries: Any) -> list[list[Any]]:
    if isinstance(entries, str) or not len(entries) or any(isinstance(row, str) for row in entries):
        raise InputError("The matrix is not a list of rows.", 'Write it as [["1/(s+1)", "0"], ["0", "2/(s+1)"]].')
    return [list(row) for row in entries]


def _path(entry: Any, unit: str, output: str, input: str) -> TransferFunction | None:
    if isinstance(entry, TransferFunction):
        return entry if entry.time_unit == unit else entry.in_unit(unit)
    if isinstance(entry, int | float):
        entry = repr(entry)
    if entry is None or (isinstance(entry, str) and not entry.strip("0. ")):
        return None
    try:
        return tf(entry, time_unit=unit) if isinstance(entry, str) else tf(entry).in_unit(unit)
    except InputError as error:
        raise InputError(f"From {quoted(input)} to {quoted(output)}: {error.cause}", error.remedy) from None


class SeveralLoopsError(InputError):
    """A process with several inputs or outputs was given where a single loop's is needed."""

    def __init__(self, plant: MultivariablePlant) -> None:
        super().__init__(
            f"This process has {len(plant.inputs)} inputs and {len(plant.outputs)} outputs, and one loop is needed.",
            "Such a process can be tuned, checked, simulated and planned for. Otherwise give one of its paths.",
        )
        self.plant = plant
