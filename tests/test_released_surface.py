"""A program written against a release keeps working: the surface may grow, but not shrink or change."""

import ast
import functools
import inspect
import pickle
import tomllib

import pytest
import surface
from conftest import ROOT

import umbrella_jax as uj

RELEASES = {
    version: tomllib.loads(
        (ROOT / "tests" / "stored" / f"surface-{version}.toml").read_text(encoding="utf-8")
    )
    for version in ("0.1.0", "0.2.0")
}
CLASSES = [name for name in uj.__all__ if isinstance(getattr(uj, name), type)]


def parameters(signature):
    """The positional names, the names that may be passed by keyword with their defaults, and the starred."""
    given = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [argument.arg for argument in given.posonlyargs + given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults + given.kw_defaults
    names = positional + [argument.arg for argument in given.kwonlyargs]
    by_name = {name: default and ast.unparse(default) for name, default in zip(names, defaults)}
    return positional, by_name, {"*": given.vararg, "**": given.kwarg}


def breaks(released, current):
    """The ways in which a call that fitted one signature may fail with the other, or mean something else."""
    (old_order, old, old_stars), (new_order, new, new_stars) = parameters(released), parameters(current)
    return [
        *(f"{name} has moved" for i, name in enumerate(old_order) if new_order[i : i + 1] != [name]),
        *(f"{name} is gone" for name in old if name not in new),
        *(f"{name} has another default" for name in old if old[name] not in (None, new.get(name, old[name]))),
        *(f"{name} is new and required" for name in new if name not in old and new[name] is None),
        *(f"{star} is gone" for star in old_stars if old_stars[star] and not new_stars[star]),
    ]


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@functools.cache
def current_surface(part):
    return getattr(surface, part)()


def missing(release, part):
    current = current_surface(part)
    lost = {
        key: [name for name in names if name not in current.get(key, ())]
        for key, names in release[part].items()
    }
    return {key: names for key, names in lost.items() if names}


@pytest.mark.parametrize(
    ("current", "is_break"),
    [
        ("(a, b=1, d=0, *, c=2, e=3)", False),
        ("(a=None, b=1, c=2)", False),
        ("(b=1, a=None, *, c=2)", True),
        ("(a, *, b=1, c=2)", True),
        ("(a, b=2, *, c=2)", True),
        ("(a, b, *, c=2)", True),
        ("(a, b=1)", True),
        ("(a, b=1, *, c=2, d)", True),
    ],
)
def test_additions_to_a_signature_pass_and_changes_fail(current, is_break):
    assert bool(breaks("(a, b=1, *, c=2)", current)) == is_break


def test_every_released_call_still_fits(release):
    current = surface.calls()
    found = {
        name: breaks(signature, current[name]) if name in current else ["it is gone"]
        for name, signature in release["calls"].items()
    }
    assert {name: faults for name, faults in found.items() if faults} == {}


@pytest.mark.parametrize("part", ["attributes", "choices", "outputs"])
def test_no_released_name_is_gone(release, part):
    assert missing(release, part) == {}


def test_flags_keep_their_defaults_and_no_new_one_is_required(release):
    released, current = release["flags"], surface.flags()
    changed = {
        flag: current.get(flag)
        for flag, was in released.items()
        if flag not in current or was not in ("required", current[flag])
    }
    assert changed == {}
    commands = {flag.split()[0] for flag in released}
    required = [flag for flag, now in current.items() if now == "required" and flag.split()[0] in commands]
    assert [flag for flag in required if flag not in released] == []


def test_public_classes_belong_to_the_package():
    assert [name for name in CLASSES if getattr(uj, name).__module__ != "umbrella_jax"] == []


def test_results_survive_pickling():
    for result in surface.results():
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_statistics_and_designs_survive_pickling():
    def needs_no_argument(cls):
        return all(p.default is not p.empty for p in inspect.signature(cls).parameters.values())

    kinds = [getattr(uj, name) for name in CLASSES]
    statistics = [cls() for cls in kinds if uj.Statistic in cls.__mro__[1:] and needs_no_argument(cls)]
    designs = [uj.Design(4, (0, 1, 0), distribution=law) for law in surface.distributions()]
    for value in [*statistics, uj.MaxOf(uj.Shan(), uj.Mood()), *designs]:
        assert pickle.loads(pickle.dumps(value)) == value
