"""Whether a change left a loop better or worse."""

from loopwright.diagnosis.result import ChangeEffect

# The cause of a cycle may be named in one part of it and not in the next, which is no change.
CYCLING = ("tuning", "outside", "oscillation")
# Ratios of two errors' sizes.
CLEARLY, GREATLY = 1.3, 3.0
_SOUND = ("no-fault", "cannot-tell")


def effect_of(before: str, after: str, error_ratio: float | None) -> ChangeEffect:
    """A fault that came or went decides, unless the error changed greatly the other way. Otherwise the error does."""
    ratio = error_ratio or 1.0
    if (before in _SOUND) != (after in _SOUND) and "cannot-tell" not in (before, after):
        if after in _SOUND:
            return "better" if ratio < GREATLY else "unclear"
        return "worse" if ratio > 1 / GREATLY else "unclear"
    if max(ratio, 1 / ratio) < CLEARLY:
        return "unclear"
    return "better" if ratio < 1 else "worse"
