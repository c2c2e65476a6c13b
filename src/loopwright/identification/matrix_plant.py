"""A fit of several loops as the plant that it stands for."""

from collections.abc import Mapping

from loopwright.identification.matrix_fit import MatrixFit, Pair
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range
from loopwright.plants.matrix import Entries, MatrixEvidence, TransferMatrix


def plant_of(fit: MatrixFit) -> TransferMatrix:
    def entries(paths: Mapping[Pair, TransferFunction]) -> Entries:
        return tuple(tuple(paths.get((op, pv)) for op in fit.ops) for pv in fit.pvs)

    spans: dict[str, Range] = {}
    for (op, pv), path in fit.paths.items():
        if path.evidence and (logged := path.evidence.logged):
            spans |= {name: ends for name, ends in ((op, logged.op_span_shown), (pv, logged.pv_span_shown)) if ends}
    evidence = MatrixEvidence(tuple(map(entries, fit.plausible)), fit.opinions, fit.warnings)
    return TransferMatrix(
        entries(fit.paths), inputs=fit.ops, outputs=fit.pvs, spans=spans, rest=fit.rest, evidence=evidence
    )
