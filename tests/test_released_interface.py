"""Today's interface holds everything that each release had. The files in tests/released are never rewritten."""

from pathlib import Path

import pytest

import interface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.txt"))


@pytest.fixture(scope="module")
def today():
    return interface.facts()


def breaks(released, today):
    """What is gone, and what a released call would now have to give."""
    gone = {fact for fact in released - today if not fact.startswith("required ")}
    callables = {fact.split()[1] for fact in released if fact.startswith(("name ", "command ", "attribute "))}
    callables |= {fact.split()[1].split(".")[0] for fact in released if fact.startswith("request ")}
    demanded = {fact for fact in today - released if fact.startswith("required ") and fact.split()[1] in callables}
    return sorted(gone | demanded)


def test_nothing_that_was_released_is_lost(today):
    assert RELEASES
    for release in RELEASES:
        assert breaks(set(release.read_text(encoding="utf-8").splitlines()), today) == [], release.name


def test_a_loss_or_a_new_demand_would_be_noticed():
    released = {"name tune", "argument tune source", "required tune source", "flag tune --ms value"}
    assert breaks(released, released | {"name diagnose", "required diagnose log"}) == []
    assert breaks(released, released - {"flag tune --ms value"}) == ["flag tune --ms value"]
    assert breaks(released, released | {"required tune loop"}) == ["required tune loop"]
