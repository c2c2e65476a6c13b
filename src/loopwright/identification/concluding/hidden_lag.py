"""The latest answer that a log in auto allows.

A controller smooths the OP's answer to a set-point step, and an upset can stand in for the PV's first reply. The fit
with least lag then wins for being the plainest, though the log says nothing against far more. The noise in the OP
also breaks the likelihood into narrow valleys of dead time, so a profile of the best one does not find the others.
"""

from collections.abc import Sequence
from dataclasses import replace

from loopwright.identification.fitting.ranking import PLAUSIBLE_SCORE, is_unusual, score
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.models.forms import FOPDT, INTEGRATING, INTEGRATING_LAG, SOPDT, as_lags
from loopwright.identification.models.parameters import DELAY, LAG, SECOND_LAG, WANDER
from loopwright.identification.study import Study

# After a model that loses this much deviance, no still later one is tried.
_HOPELESS = 20.0
# Each trial answers this many times later than the last, from a few rows up to this share of the log.
_LATER, _FEWEST_ROWS, _LATEST = 1.5, 3, 0.25
# The structure with a short lag that stands for each, and that lag's name in it.
_WITH_SHORT_LAG = {
    FOPDT: (SOPDT, SECOND_LAG),
    SOPDT: (SOPDT, SECOND_LAG),
    INTEGRATING: (INTEGRATING_LAG, LAG),
    INTEGRATING_LAG: (INTEGRATING_LAG, LAG),
}


def latest_plausible(fits: Sequence[Estimate], study: Study) -> Estimate | None:
    """Refit the plainest of these with ever more dead time and lag. None if the log allows no clearly later answer."""
    ordinary = [
        fit for fit in fits if WANDER in fit.values and fit.structure in _WITH_SHORT_LAG and not is_unusual(fit)
    ]
    if not ordinary:
        return None
    base = min(ordinary, key=lambda fit: (sum(term.is_load for term in fit.terms), score(fit)))
    structure, short_lag = _WITH_SHORT_LAG[base.structure]
    regression, values = replace(base.regression, structure=structure), as_lags(base.values)
    if structure is SOPDT and LAG not in values:
        return None
    late, latest = max(values[DELAY] + values.get(short_lag, 0.0), _FEWEST_ROWS * regression.interval / _LATER), None
    while (late := _LATER * late) < _LATEST * regression.observed:
        trial = regression.solve(
            {**values, DELAY: late / 2, short_lag: late / 2}, hold=(DELAY, short_lag), most_steps=8
        )
        if trial.sign != base.sign or trial.deviance > base.deviance + _HOPELESS:
            break
        values = trial.values
        if trial.deviance < base.deviance + PLAUSIBLE_SCORE and study.agrees_with(structure.plant(values)):
            latest = trial
    return latest
