"""Models from logs, with their uncertainty; and simple models of complex plants.

`identify.identify` makes a `Study` of a log, and concludes a `Fit` from that. `study.study_of` takes these steps:

1. `cleaning` takes out what the process never did, and `experiment` recognises the kind of test.
2. `informative` cuts the log into the `Segment`s that show a response.
3. `search` fits each of the `structures`, with the nuisance `terms` that earn their price. One fit is an `Estimate`
   of a `regression`, and `ranking` scores it. `weighting` repeats the search where some rows deserve less say.
4. `verdict` decides whether the PV responds, and which way, from the fits and the `trend`.

`conclusions.conclude` takes the rest:

5. `model_set` picks the model to report and those that tuning must hold on too, with intervals from `uncertainty`.
6. `assessment` runs the `diagnostics` and the checks of `timing`. The words are in `loopwright.wording`.

`matrix_fit` and `sides_fit` fit several OPs at once, with the steps in `matrix`.
"""
