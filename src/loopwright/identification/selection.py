"""Fit every structure, and rank the fits by a criterion that respects correlated errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopwright.identification.delay_scan import DelayScan
from loopwright.identification.regression import Background, Estimate, NoiseModel, Regression, coefficients
from loopwright.identification.residuals import (
    independent_samples,
    noise_level,
    quantum,
    robust_deviation,
    whitening_filter,
)
from loopwright.identification.stretch import Stretch
from loopwright.identification.structures import (
    FOPDT,
    INTEGRATING,
    INTEGRATING_LAG,
    SOPDT,
    SOPDT_ZERO,
    Structure,
    Values,
    lag_polynomial,
    response_time,
)

# However slow the errors, a further parameter that removes 4 % of them is kept: what it removes may be
# the very model error that makes them slow.
_FEWEST_INDEPENDENT = 60
# A zero, a drift or an unsettled start can mimic almost any slow error, such as that of a nonlinear
# process, and then changes the model greatly. Each needs this likelihood ratio in truly independent samples.
_STRONG_EVIDENCE = 28.0
# A far-fetched fit must leave a tenth of the error of any other.
_FAR_FETCHED = 2 * math.log(10)
# Errors below this share of the PV's movement say nothing about the structure.
_NEGLIGIBLE = 2e-4


class Criterion:
    """BIC, with the number of samples cut to what the best fit's correlated errors are worth."""

    def __init__(self, estimates: list[Estimate]) -> None:
        best = min(estimates, key=lambda estimate: estimate.squares)
        count = len(best.errors)
        self._independent = max(independent_samples(best.errors) - len(best.values) - 2, 5.0)
        self._samples = max(self._independent, min(_FEWEST_INDEPENDENT, count))
        stretches = best.regression.stretches
        self._floor = _NEGLIGIBLE * max(float(np.std(stretch.pv)) for stretch in stretches)
        self._seen_moving = any(map(_moves_by_itself, stretches))

    def __call__(self, estimate: Estimate) -> float:
        structure, background = estimate.regression.structure, estimate.regression.background
        terms = structure.parameter_count + background.drift + background.unsettled_start
        if background.move_gains:
            terms += sum(len(stretch.op.separately[1:]) for stretch in estimate.regression.stretches)
        # An integrator is seldom exactly in balance, and a start that is seen moving needs no more proof.
        doubtful = (
            (structure is SOPDT_ZERO)
            + background.move_gains
            + (background.drift and not structure.integrating)
            + (background.unsettled_start and not self._seen_moving)
        )
        return (
            self._samples * math.log(estimate.rms**2 + self._floor**2 + 1e-300)
            + terms * math.log(self._samples)
            + doubtful * _STRONG_EVIDENCE * self._samples / self._independent
            + _FAR_FETCHED * self._samples * _is_far_fetched(estimate, self._seen_moving)
        )


def _is_far_fetched(estimate: Estimate, seen_moving: bool) -> bool:
    """Whether the fit rests on terms that the test cannot show, or on large parts that cancel each other."""
    regression, values = estimate.regression, estimate.values
    if values.get("damping", 1.0) < 0.7 and 5 * values["time_scale"] > regression.duration:
        return True
    background = regression.background
    if background.move_gains:
        # A move shows a gain of its own only if it is held until the PV has answered it.
        holds = [np.diff([*(m.times[0] for m in s.op.separately), s.time[-1]]) for s in regression.stretches]
        return bool(np.concatenate(holds).min() < 2.5 * response_time(values))
    if background == Background():
        return False
    first = regression.stretches[0]
    if background.unsettled_start and background.drift and not (seen_moving or first.op.times[0] < first.time[8]):
        return not regression.noise and not first.busy
    for stretch in regression.stretches:
        response, *others = regression.responses(values, stretch)
        columns = np.array([response, *regression.background_columns(values, stretch), *others])
        parts = coefficients(columns, stretch.pv[None])[0][:, None] * columns
        drift = parts[2] if background.drift else np.zeros(1)
        # An integrator's drift is its imbalance. A busy OP's response holds the transient of an arbitrary start.
        sizes = [np.ptp(parts[0] + drift * regression.structure.integrating) * (not stretch.busy)]
        if max(*sizes, np.ptp(drift) * (not regression.structure.integrating)) > 2.5 * np.ptp(stretch.pv):
            return True
    return False


def _moves_by_itself(stretch: Stretch) -> bool:
    """Whether the PV clearly moves before the OP does."""
    baseline = stretch.pv[stretch.time <= stretch.op.times[0]]
    if len(baseline) < 10:
        return False
    first, last = np.array_split(baseline, 2)
    return bool(
        abs(first.mean() - last.mean()) > max(3 * noise_level(baseline, quantum(stretch.pv)), 0.01 * np.ptp(stretch.pv))
    )


def ranked(estimates: list[Estimate]) -> list[Estimate]:
    """The best fit of each structure, best first."""
    order = sorted(estimates, key=Criterion(estimates))
    firsts = {estimate.regression.structure: estimate for estimate in reversed(order)}
    return [estimate for estimate in order if firsts[estimate.regression.structure] is estimate]


def fit_all(stretches: list[Stretch], backgrounds: list[Background]) -> list[Estimate]:
    """Every structure with every background. Simpler fits seed the richer ones."""
    main = max(stretches, key=lambda s: np.ptp(np.append(s.op.levels, 0)) ** 2 * len(s.time))
    guesses = {
        background: _guesses(DelayScan(main.centred() if background.unsettled_start else main, drift=background.drift))
        for background in backgrounds
    }
    found: dict[Structure, list[Estimate]] = {}
    for structure in (FOPDT, INTEGRATING, INTEGRATING_LAG, SOPDT, SOPDT_ZERO):
        found[structure] = []
        for index, background in enumerate(backgrounds):
            regression = Regression(stretches, structure, background)
            if structure.integrating and background.move_gains and len(main.op.separately) < 3:
                continue
            if structure is INTEGRATING and replace(background, unsettled_start=False) in backgrounds[:index]:
                continue
            starts = [*guesses[background].get(structure, []), *(e.values for e in found[structure])]
            if structure in (SOPDT, SOPDT_ZERO):
                starts += _richer(found[FOPDT if structure is SOPDT else SOPDT][index].values, regression)
            found[structure].append(_best_from(regression, starts, tries=3 if index == 0 else 1))
        # A background can uncover a better valley, which the other backgrounds should then try too.
        leader = min(found[structure], key=lambda estimate: estimate.squares)
        for index, estimate in enumerate(found[structure]):
            errors = estimate.regression.errors(leader.values)[0]
            if errors @ errors < 0.999 * estimate.squares:
                found[structure][index] = estimate.regression.solve(leader.values)
    return [estimate for estimates in found.values() for estimate in estimates]


def without_feedback_bias(estimates: list[Estimate], delay: float) -> list[Estimate]:
    """Refit with a model of the noise, which makes the fit consistent in closed loop (Ljung 1999).

    All fits share the filter of the leading one, so that their errors can be compared. `delay` is a first guess.
    """
    # The PV cannot answer the set point sooner than it answers the OP.
    longest = 3 * delay + 20 * estimates[0].regression.interval
    estimates = [
        replace(e, regression=replace(e.regression, longest_delay=longest))
        if e.values["delay"] <= longest
        else replace(e.regression, longest_delay=longest).solve({**e.values, "delay": delay})
        for e in estimates
    ]
    plain = next(estimate.regression for estimate in estimates if estimate.regression.structure is FOPDT)
    # Feedback and loads can send a plain fit to the wrong valley, so a fit of the changes competes with it.
    count = sum(len(stretch.time) - 1 for stretch in plain.stretches)
    changes = replace(plain, noise=NoiseModel(np.array([1.0, -0.97]), np.ones(count)))
    lags = np.geomspace(2 * plain.interval, plain.duration, 8)
    fresh = _best_from(changes, [{"lag": lag, "delay": share * delay} for lag in lags for share in (0.5, 1)], tries=2)
    leader = min(map(settle_noise_model, (ranked(estimates)[0], fresh)), key=lambda estimate: estimate.rms)
    noise, seed = leader.regression.noise, replace(plain, noise=leader.regression.noise).solve(fresh.values).values
    seeds: dict[Structure, list[Values]] = {
        FOPDT: [seed],
        INTEGRATING: [{"delay": seed["delay"]}],
        INTEGRATING_LAG: [{"lag": seed["delay"] / 2 + plain.interval, "delay": seed["delay"] / 2}],
        SOPDT: _richer(seed, plain),
        SOPDT_ZERO: _richer(_richer(seed, plain)[0], plain),
    }
    estimates = [
        _best_from(
            replace(e.regression, noise=noise),
            [e.values, {**e.values, "delay": 0.0}, *seeds[e.regression.structure]],
            tries=2,
        )
        for e in estimates
    ]
    noise = settle_noise_model(ranked(estimates)[0]).regression.noise
    # That guess is rough, so the limit has served once the valley is found.
    return [replace(e.regression, noise=noise, longest_delay=math.inf).solve(e.values) for e in estimates]


def settle_noise_model(estimate: Estimate) -> Estimate:
    """Alternate between the process model and the noise model until neither changes."""
    for _ in range(8):
        before = estimate.values
        estimate = replace(estimate.regression, noise=_noise_model(estimate)).solve(before)
        if math.isclose(estimate.values["gain"], before["gain"], rel_tol=2e-3) and math.isclose(
            response_time(estimate.values), response_time(before), rel_tol=2e-3
        ):
            break
    return estimate


def _noise_model(estimate: Estimate) -> NoiseModel:
    """An autoregression, with Huber's weights against the rare large surprises that load changes bring."""
    simulated = simulation_errors(estimate)
    parts = simulated.regression.split(simulated.errors)
    whitening = whitening_filter(parts)
    surprises = np.concatenate([np.convolve(part, whitening, "valid") for part in parts])
    limit = 3 * robust_deviation(surprises) + 1e-300
    return NoiseModel(whitening, np.sqrt(limit / np.maximum(np.abs(surprises), limit)))


def simulation_errors(estimate: Estimate, stretches: list[Stretch] | None = None) -> Estimate:
    """The same model with its unfiltered errors, on its own stretches or on others."""
    regression = replace(estimate.regression, noise=None, stretches=stretches or estimate.regression.stretches)
    errors, values = regression.errors(estimate.values, keep_gain=True)
    return Estimate(regression, values, errors)


def _guesses(scan: DelayScan) -> dict[Structure, list[Values]]:
    lags = scan.lags(3)
    pairs = [{"time_scale": time, "damping": 0.2} for time in scan.lags(8) if time < scan.duration / 6]
    oscillating = [scan.best(SOPDT, pairs).values] if pairs else []
    leading = [{"time_scale": lag, "damping": 1.2, "lead": lead * lag} for lag in lags[1:-2] for lead in (-2, 5)]
    first_order = scan.best(FOPDT, [{"lag": lag} for lag in lags]).values
    return {
        FOPDT: [first_order, {**first_order, "delay": 0.0}],
        INTEGRATING: [scan.best(INTEGRATING, [{}]).values],
        INTEGRATING_LAG: [scan.best(INTEGRATING_LAG, [{"lag": lag} for lag in lags[:-1]]).values],
        SOPDT: [*oscillating],
        SOPDT_ZERO: [scan.best(SOPDT_ZERO, leading).values] if leading else [],
    }


def _richer(simpler: Values, regression: Regression) -> list[Values]:
    """Starts that trade some of a simpler model's dead time or lag for the new term."""
    delay, (first, _) = simpler["delay"], lag_polynomial(simpler)
    if "damping" in simpler:
        return [{**simpler, "lead": -share * delay, "delay": (1 - share) * delay} for share in (0.0, 0.5, 0.9)]
    starts: list[Values] = []
    for lag, second_lag in ((first, max(delay / 2, regression.interval / 2)), (0.6 * first, 0.5 * first)):
        time_scale = math.sqrt(lag * second_lag)
        pair = {"time_scale": time_scale, "damping": (lag + second_lag) / (2 * time_scale)}
        rest = {name: value for name, value in simpler.items() if name != "lag"}
        starts.append({**rest, **pair, "delay": max(0.0, delay + first - lag - second_lag)})
    return starts


def _best_from(regression: Regression, starts: Sequence[Values], tries: int) -> Estimate:
    paths = range(len(regression.gain_names) - 1)
    complete = []
    for start in starts:
        lag = max(response_time(start), regression.interval)
        defaults = {f"{name} {i}": value for i in paths for name, value in (("lag", lag), ("delay", start["delay"]))}
        errors, values = regression.errors({**defaults, **start})
        complete.append(Estimate(regression, values, errors))
    promising = sorted(complete, key=lambda estimate: estimate.squares)[:tries]
    return min((regression.solve(e.values) for e in promising), key=lambda estimate: estimate.squares)
