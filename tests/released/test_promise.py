"""A program that was written against any release keeps working."""

import json

import pytest

from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in surface.RELEASES.glob("*.json")}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def breaks(then, now):
    """Return the parameters for which a call that fitted one signature does not fit another."""
    positional = [each for each in then if each[0] != "*"]
    lost = [
        old
        for old, new in zip(positional, [*now, *[""] * len(then)], strict=False)
        if new != old and new.partition("=")[0] != old
    ]
    offered = {form.lstrip("*") for each in now for form in (each, each.partition("=")[0])}
    open_ended = any(each.startswith("**") for each in now)
    for old in then[len(positional) :]:
        if not (open_ended if old.startswith("**") else old.lstrip("*") in offered):
            lost.append(old)
    known = {each.lstrip("*").partition("=")[0] for each in then}
    required = [each for each in now if "=" not in each and not each.startswith(("**", "..."))]
    return lost + [each for each in required if each.lstrip("*") not in known]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=1", "*c=2"], []),
        (["a=0", "b=1", "c=2", "*d=3"], []),
        (["b=1", "a=0", "*c=2"], ["a", "b=1"]),
        (["a", "*b=1", "*c=2"], ["b=1"]),
        (["a", "b=1", "*c=3"], ["*c=2"]),
        (["a", "b=1"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*d"], ["*d"]),
    ],
)
def test_a_break_in_a_signature_is_seen(now, broken):
    assert breaks(["a", "b=1", "*c=2"], now) == broken


@each_release
def test_names_and_attributes_are_kept(release):
    now = surface.members()
    assert release["members"].keys() - now.keys() == set()
    lost = [f"{k}.{x}" for k, then in release["members"].items() for x in then if x not in now[k]]
    assert lost == []


@each_release
def test_calls_still_fit(release):
    now = surface.signatures()
    broken = {name: breaks(then, now[name]) for name, then in release["signatures"].items()}
    assert {name: each for name, each in broken.items() if each} == {}


@each_release
def test_flags_are_kept(release):
    now = surface.flags()
    for command, then in release["flags"].items():
        assert then.items() - now[command].items() == set(), command


@pytest.mark.parametrize("command", sorted({x for each in RELEASES.values() for x in each["json"]}))
def test_json_keys_and_types_are_kept(command):
    then = {key for release in RELEASES.values() for key in release["json"].get(command, ())}
    assert then - set(surface.json_keys(command)) == set()
