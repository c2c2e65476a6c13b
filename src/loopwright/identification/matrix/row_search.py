"""Find the paths from every OP to one PV: which there are, their structures, and the loads that earn their price."""

import math
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.residuals import coefficients, noise_level, spikes
from loopwright.identification.evidence.segment import Segment
from loopwright.identification.fitting.ranking import PLAUSIBLE_SCORE, is_far_fetched, is_unusual
from loopwright.identification.fitting.search import has_white_errors, with_best_noise
from loopwright.identification.fitting.starting_values import DelayScan, related_starts, scanned_starts
from loopwright.identification.fitting.weighting import FINEST, SHARE_OF_MISFIT, with_tolerance
from loopwright.identification.matrix.row import Row, RowRegression, moves_of
from loopwright.identification.models.forms import (
    FOPDT,
    INTEGRATING,
    INTEGRATING_LAG,
    INTEGRATING_ZERO,
    SOPDT,
    SOPDT_ZERO,
    Structure,
    as_lags,
    lag_polynomial,
    response_time,
)
from loopwright.identification.models.noise_model import without_noise
from loopwright.identification.models.parameters import (
    DAMPING,
    DELAY,
    GAIN,
    LAG,
    LEAD,
    TIME_SCALE,
    Start,
)
from loopwright.identification.terms.loads import LOADS, Imbalance
from loopwright.identification.terms.term import NuisanceTerm

_FAMILIES = {FOPDT: (FOPDT, SOPDT, SOPDT_ZERO), INTEGRATING: (INTEGRATING, INTEGRATING_LAG, INTEGRATING_ZERO)}
# The fewest and the most samples that are fitted. Averages would mix a controller's answer to the noise into the noise.
_SAMPLES, _SAMPLES_IN_AUTO, _MOST_SAMPLES = 2500, 8000, 12_000
_BLOCKS_A_RESPONSE = 40
_LAGS, _DELAYS = 8, 10
_MOST_ROUNDS = 3
# A lag of this share of the log may be an integrator.
_SLOW = 0.15
# Other paths never make up for the loss of this much deviance for each sample.
_IRREPLACEABLE = 0.5
# A smaller gain of deviance is not worth another round.
_PROGRESS = 2.0
# A dead time beyond this share of the log has many chances to meet some other event, and must gain this much more.
_SOON, _PRICE_OF_LATENESS = 0.125, 24.0
# A plain fit that misses less than this share of the PV's variance has met no load that could bend it much. No model
# is then trusted with details finer than the second share of that misfit.
_UNBENT, _SHARE_OF_OWN_FAULT = 0.01, 0.7


@dataclass
class RowSearch:
    """`experiments` has one for each OP. Once it has `run`, `rivals` holds fits with another structure for a path."""

    segments: list[Segment]
    experiments: list[Experiment]
    rivals: dict[tuple[int, Structure], Row] = field(default_factory=dict)
    outliers: int = 0

    @property
    def _in_auto(self) -> bool:
        return any(experiment.kind == "closed-loop" for experiment in self.experiments)

    @property
    def _ops(self) -> range:
        return range(len(self.experiments))

    def run(self) -> Row:
        """Paths that the PV does not show are left out of the result."""
        plain = self._on_better_rows(self.plain(FOPDT))
        plains = [plain]
        if response_time(plain.path(plain.regression.leading)) > _SLOW * plain.regression.duration:
            plains.append(self.plain(INTEGRATING, plain.regression.segments))
        # A noise model can take over the work of a lag that is missing, and so hide the way to it.
        starts = [(each, self._with_second_lags(each)) for each in plains]
        closest = min((richer for _, richer in starts), key=lambda each: each.estimate.rms)
        rows = [self._refined(self._likeliest(pair, closest)) for pair in starts]
        return self._with_real_lags(min(rows, key=lambda each: each.score))

    def _samples(self, longest_block: float = math.inf) -> list[Segment]:
        """Block averages, and where those are still too many, fewer of them far from the moves."""
        lengths = [len(segment.time) for segment in self.segments]
        needed = math.ceil(sum(lengths) / (_SAMPLES_IN_AUTO if self._in_auto else _SAMPLES))
        block = int(min(needed, longest_block, min(lengths) // 20))
        samples = [segment.averaged(block) for segment in self.segments] if block > 1 else self.segments
        if (share := _MOST_SAMPLES * max(block, 1) / sum(lengths)) < 1:
            moves = np.sort(np.concatenate([each.log.time[each.events] for each in self.experiments]))
            samples = [_thinned(segment, moves, share) for segment in samples]
        return with_tolerance(samples, FINEST * max(float(np.ptp(segment.pv)) for segment in samples))

    def plain(self, form: Structure, samples: list[Segment] | None = None) -> Row:
        """Every path of the one simple form, by plain least squares."""
        terms: tuple[NuisanceTerm, ...] = (Imbalance(),) if form.integrating else ()
        regression = RowRegression(samples or self._samples(), form, terms, dict.fromkeys(self._ops, form))
        alike = (
            {regression.name(op, name): value for op in self._ops for name, value in shape.items()}
            for shape in _shapes(regression, coarse=True)
        )
        row = min((Row.at(regression, values) for values in alike), key=lambda each: each.estimate.squares)
        return _led_by_the_strongest(self._rescanned(row.solved(most_steps=8)).solved(most_steps=8))

    def _on_better_rows(self, plain: Row) -> Row:
        """Without spikes, and with enough rows for the strongest path."""
        regression, whole = plain.regression, _simulated(plain, self.segments)
        parts = zip(self.segments, whole.regression.split(whole.estimate.errors), strict=True)
        self.segments = [segment.keeping(~spikes(errors, segment.pv)) for segment, errors in parts]
        self.outliers = whole.regression.count - sum(len(segment.time) for segment in self.segments)
        rows = response_time(plain.path(regression.leading)) / whole.regression.interval
        samples = self._samples(rows / _BLOCKS_A_RESPONSE)
        if not self.outliers and sum(len(segment.time) for segment in samples) == regression.count:
            return plain
        return _simulated(plain, samples).solved(most_steps=8)

    def _with_second_lags(self, plain: Row) -> Row:
        row, form = plain, _FAMILIES[plain.regression.structure][1]
        for op in sorted(plain.forms, key=plain.effect, reverse=True):
            starts = related_starts(form, row.focused_on(op).estimate, row.regression.interval)
            richer = _best_start(row, op, form, starts).solved(only=op, most_steps=6)
            if richer.score < row.score and not is_unusual(richer.focused_on(op).estimate):
                row = richer
        solved = row if row is plain else row.solved(most_steps=8)
        return row if any(is_unusual(solved.focused_on(op).estimate) for op in solved.forms) else solved

    def _likeliest(self, plains: tuple[Row, Row], closest: Row) -> Row:
        """With a model of the noise. The `closest` plain fit shows how exact a model can be expected to be."""
        segments, smooth_loads = closest.regression.segments, True
        errors = closest.estimate
        noise = noise_level(np.diff(errors.errors)) / math.sqrt(2)
        misfit = math.sqrt(max(errors.rms**2 - noise**2, 0.0))
        if not self._in_auto:
            # Where so little is left there was no load to speak of, and what is left is the model's own fault.
            smooth_loads = misfit < noise or misfit**2 > _UNBENT * closest.regression.pv_variance
            tolerance = misfit * (SHARE_OF_MISFIT if smooth_loads else _SHARE_OF_OWN_FAULT)
            if tolerance > max(noise if smooth_loads else 0.0, 1.5 * segments[0].tolerance):
                segments = with_tolerance(segments, tolerance)
        starts = (
            Row.at(replace(plain.regression, segments=segments, smooth_loads=smooth_loads), plain.values)
            for plain in dict.fromkeys(plains)
        )
        row = min((_with_noise(start).solved(most_steps=10) for start in starts), key=lambda each: each.score)
        return _led_by_the_strongest(self._pruned(self._rescanned(row)).solved())

    def _refined(self, row: Row) -> Row:
        for round_ in range(_MOST_ROUNDS):
            before = row.score
            if row.forms:
                row = self._with_loads(self._with_better_forms(row))
            row = self._pruned(self._rescanned(row, only_absent=round_ > 0, however_late=True))
            if row.score > before - _PROGRESS:
                break
        return row

    def _with_real_lags(self, row: Row) -> Row:
        for op, form in row.forms.items():
            row = row.with_path(op, form, as_lags(row.path(op)))
        return row

    def _rescanned(self, row: Row, *, only_absent: bool = False, however_late: bool = False) -> Row:
        """Look for each path anywhere in time, beside the others as they are. A search alone stays in its valley.

        A dead time as long as the wait between two OPs' moves lets one path stand for another, so that comes last.
        """
        form = row.regression.structure
        for op in self._ops:
            if only_absent and op in row.forms:
                continue
            soon = _SOON * row.regression.duration
            found = row.with_path(op, form, _best_shape(row, op, math.inf if however_late else soon))
            if found.score < row.score + (PLAUSIBLE_SCORE if op not in row.forms else 0.0):
                found = found.solved(only=op, most_steps=8)
            if found.score < row.score - (_PRICE_OF_LATENESS if found.path(op)[DELAY] > soon else 0.0):
                row = found
        return row

    def _pruned(self, row: Row) -> Row:
        """Without the paths that do not earn their price."""
        for op in sorted(row.forms, key=row.effect):
            without = row.without_path(op)
            if 0 < without.score - row.score < _IRREPLACEABLE * row.regression.count:
                without = without.solved(most_steps=6)
            row = min(row, without, key=lambda each: each.score)
        return row

    def _with_better_forms(self, row: Row) -> Row:
        before = row
        for op in sorted(row.forms, key=row.effect, reverse=True):
            tried = [row]
            for form in _FAMILIES[row.regression.structure]:
                if form is not row.forms[op] and (other := self._with_form(tried, op, form)):
                    tried.append(other)
            row = min(tried, key=lambda each: each.score)
            self.rivals |= {(op, each.forms[op]): each for each in tried}
        return row if row is before else row.solved()

    def _with_form(self, relatives: list[Row], op: int, form: Structure) -> Row | None:
        row = relatives[0]
        starts = scanned_starts(form, DelayScan(_seen_alone(row, op)))
        for relative in relatives:
            starts += related_starts(form, relative.focused_on(op).estimate, row.regression.interval)
        firsts = [_best_start(row, op, form, starts)]
        if form is SOPDT_ZERO:
            firsts.append(row.with_path(op, form, _with_a_slow_tail(row.path(op), row.regression.interval)))
        found = (first.solved(only=op, most_steps=8) for first in firsts)
        return min((fit for fit in found if self._is_credible(fit, op)), key=lambda each: each.score, default=None)

    def _is_credible(self, row: Row, op: int) -> bool:
        return not is_far_fetched(row.alone(op), self.experiments[op])

    def _with_loads(self, row: Row) -> Row:
        """With the one further load that pays best, if any does."""
        if has_white_errors(row.estimate) or not row.regression.smooth_loads:
            return row
        plain, best, leading = _simulated(row, row.regression.segments), row, row.regression.leading
        alone, experiment = plain.alone(leading), self.experiments[leading]
        kinds = [kind for kind in LOADS if not any(isinstance(term, kind) for term in row.regression.terms)]
        for term, starts in chain.from_iterable(kind.proposals(alone, experiment) for kind in kinds):
            regression = replace(row.regression, terms=(*row.regression.terms, term))
            # The wander may have stood in for the load, so the errors of simulation choose the start.
            start = min(starts, key=lambda each: regression.at(plain.values | each).squares)
            first = _with_noise(Row.at(regression, row.values | start))
            if first.estimate.deviance < row.estimate.deviance - term.price(regression.segments) / 6:
                found = first.solved()
                if (
                    found.score < best.score
                    and self._is_credible(found, leading)
                    and not _does_the_work_of_an_op(found, row)
                ):
                    best = found
        return best


def _thinned(segment: Segment, moves: Floats, share: float) -> Segment:
    """About this share of the rows. Half are those that soonest follow a move, and half are spread evenly."""
    since = segment.time - np.append(-np.inf, moves)[np.searchsorted(moves, segment.time, side="right")]
    kept = np.arange(len(since)) % math.ceil(2 / share) == 0
    kept[np.argsort(since, kind="stable")[: int(len(since) * share / 2)]] = True
    return segment.keeping(kept)


def _best_start(row: Row, op: int, form: Structure, starts: list[Start]) -> Row:
    return min((row.with_path(op, form, start) for start in starts), key=lambda each: each.estimate.squares)


def _with_a_slow_tail(path: Start, interval: float) -> Start:
    """A start that answers as the path does at first, and then creeps on. A wander takes such a tail for its own."""
    lag = max(lag_polynomial(path)[0], interval)
    return {TIME_SCALE: 1.8 * lag, DAMPING: 1.35, LEAD: 2.8 * lag, DELAY: path[DELAY]}


def _with_noise(row: Row) -> Row:
    return Row(row.regression, with_best_noise(row.regression, row.values))


def _led_by_the_strongest(row: Row) -> Row:
    leading = max(row.forms, key=row.effect, default=0)
    return Row.at(replace(row.regression, leading=leading), row.values)


def _simulated(row: Row, segments: list[Segment]) -> Row:
    return Row.at(replace(row.regression, segments=segments), without_noise(row.values))


def _shapes(regression: RowRegression, *, coarse: bool = False) -> list[Start]:
    """Lags and dead times from a row's interval to a large part of the log."""
    lags = np.geomspace(2 * regression.interval, regression.duration / 2, _LAGS).tolist()
    delays = [0.0, *np.geomspace(regression.interval, _SOON * regression.duration, _DELAYS).tolist()]
    if regression.structure.integrating:
        return [{DELAY: delay} for delay in delays]
    return [{LAG: lag, DELAY: delay} for lag in lags for delay in delays[:: 3 if coarse else 1]]


def _seen_alone(row: Row, op: int) -> Segment:
    """The segment that shows most of one OP, with its PV rid of what the others did."""

    def shown(segment: Segment) -> float:
        return float(np.ptp(moves_of(segment, op).values) ** 2 * len(segment.time))

    segment = max(row.regression.segments, key=shown)
    others = sum(row.share(other, segment) for other in row.forms if other != op)
    return replace(segment, pv=segment.pv - others, op=moves_of(segment, op), disturbances=()).centred()


def whitened_beside(row: Row, op: int, form: Structure, shapes: list[Start]) -> tuple[Floats, Floats]:
    """What the other paths leave of the PV, and of the response to one OP with each shape. All are whitened."""
    regression, others = row.regression, [other for other in row.forms if other != op]
    columns = [
        [
            segment.pv - segment.pv[0],
            *(regression.response(row.values, segment, other) for other in others),
            *(form.response(shape, moves_of(segment, op), segment.time) for shape in shapes),
        ]
        for segment in regression.segments
    ]
    rows = regression.projected(row.values, columns)[0]
    if others:
        known = rows[1 : 1 + len(others)]
        rows = rows - coefficients(known, rows) @ known
    return rows[0], rows[1 + len(others) :]


def _best_shape(row: Row, op: int, latest: float) -> Start:
    """From a grid, and from a scan of every dead time, which a test with many quick moves needs."""
    form, alone = row.regression.structure, _seen_alone(row, op)
    shapes = _shapes(row.regression)
    if len(alone.op.times):
        scan = DelayScan(alone, drift=form.integrating)
        guesses = scan.best_of_each_sign(form, [{}] if form.integrating else [{LAG: lag} for lag in scan.lags(2)])
        shapes += [{name: value for name, value in guess.values.items() if name is not GAIN} for guess in guesses]
    shapes = [shape for shape in shapes if shape[DELAY] <= min(latest, row.regression.observed_after(op) / 2)]
    left, responses = whitened_beside(row, op, form, shapes)
    sizes = np.einsum("ij,ij->i", responses, responses)
    return shapes[int(np.argmax((responses @ left) ** 2 / (sizes + 1e-12 * sizes.max() + 1e-300)))]


def _does_the_work_of_an_op(loaded: Row, row: Row) -> bool:
    """A load that lets a large path vanish or turn round is only another account of that path."""
    largest = max(map(row.effect, row.forms))
    large = (op for op in row.forms if row.effect(op) > largest / 2)
    return any(loaded.path(op)[GAIN] / row.path(op)[GAIN] < 0.3 for op in large)
