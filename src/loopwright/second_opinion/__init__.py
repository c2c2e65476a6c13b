"""An independent look at a log and at the model that was fitted to it, before any setting rests on that model.

It may not import `identification`, so it shares none of the fit's rules. It works on an even grid (`stretch`) and asks:

- `prediction`: does the OP's share of the model follow the PV, in both halves, and on more than a few rows?
- `controller`: does the OP follow the PV as a controller's does, and with which action?
- `clocks`: does the PV answer before the OP moves?
- `flexible`: where does a model of high order disagree with the fitted one?

`review` turns the answers into an `Opinion`, and `rows` does so for a PV that several OPs move.
`loopwright.tuning.judging.trust` then holds the settings against that.
"""
