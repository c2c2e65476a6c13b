"""What a notebook shows of a result: its summary, and its chief plots."""

from plotly import io

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.verification import Verification
from loopwright.diagnosis.result import Diagnosis
from loopwright.identification.fit import Fit
from loopwright.identification.matrix_fit import MatrixFit
from loopwright.report import commissioning, diagnosis, matrix_fits, plots, together_plots
from loopwright.report.charts import Plot
from loopwright.tuning.result import Result
from loopwright.tuning.together.result import GroupResult

Plotted = Result | Fit | MatrixFit | Diagnosis | Plan | Verification


def show(found: Plotted) -> None:
    print(found)
    # IPython in a terminal would open a browser's tab for each plot.
    if io.renderers.default in ("", "browser"):
        return
    for plot in _chief_plots(found):
        print(f"\n{plot.title}")
        io.show(plot.figure, validate=False)


def _chief_plots(found: Plotted) -> list[Plot]:
    match found:
        case GroupResult():
            return together_plots.group_plots(found)[:1]
        case Result():
            return plots.response_plots(found)
        case Fit():
            return [plots.fit_plot(found)]
        case MatrixFit():
            return [matrix_fits.matrix_fit_plot(found)]
        case Diagnosis():
            return diagnosis.evidence_plots(found)[:1]
        case Plan():
            return commissioning.plan_plots(found)
        case Verification():
            return commissioning.verification_plots(found)
