"""Whether a change left a loop better or worse."""

from loopwright.diagnosis.result import ChangeEffect

# The cause of a cycle may be named in one part of it and not in the next, which is no change.
CYCLING = ("tuning", "outside", "oscillation")
# A ratio of two errors' sizes.
CLEARLY = 1.3
_SOUND = ("no-fault", "cannot-tell")


def effect_of(before: str, after: str, error_ratio: float | None) -> ChangeEffect:
    """By the verdicts and by the error's size, unless the two disagree."""
    votes = set()
    if (before in _SOUND) != (after in _SOUND) and "cannot-tell" not in (before, after):
        votes.add(after in _SOUND)
    if error_ratio is not None and max(error_ratio, 1 / error_ratio) > CLEARLY:
        votes.add(error_ratio < 1)
    if len(votes) != 1:
        return "unclear"
    return "better" if votes.pop() else "worse"
