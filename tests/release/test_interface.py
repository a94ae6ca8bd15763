"""No released name, parameter, default or flag goes away. New ones must be optional."""

import json

import pytest
import recording
from running import TESTS

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(TESTS.glob("stored/*/interface.json"))
}
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_parameters(released, now):
    faults = [p[0] for p in released if p not in now]
    faults += [p[0] for p in now if p not in released and p[2] is None and "VAR" not in p[1]]
    before, after = ([p[0] for p in side if p[1] in BY_PLACE] for side in (released, now))
    return faults + ["their order"] * (after[: len(before)] != before)


def broken_in_library(released, now):
    faults = []
    for name, old in released.items():
        if (new := now.get(name)) is None:
            faults.append(name)
            continue
        changed = broken_parameters(old.get("parameters", []), new.get("parameters", []))
        changed += [base for base in old.get("bases", []) if base not in new["bases"]]
        for member, parameters in old.get("members", {}).items():
            if member not in new["members"]:
                changed.append(member)
            elif parameters is not None:
                changed += broken_parameters(parameters, new["members"][member] or [])
        faults += [f"{name}: {what}" for what in changed]
    return faults


def takes_more_files(flag, old, new):
    return flag.startswith("argument") and (old["values"], new["values"]) == (None, "+")


def broken_in_commands(released, now):
    faults = []
    for command, flags in released.items():
        present = now.get(command, {})
        faults += [
            f"{command} {flag}"
            for flag, new in present.items()
            if new["required"] and not flags.get(flag, {}).get("required")
        ]
        for flag, old in flags.items():
            new = present.get(flag)
            if (
                new is None
                or new["default"] != old["default"]
                or (new["values"] != old["values"] and not takes_more_files(flag, old, new))
                or (new["choices"] and not set(new["choices"]) >= set(old["choices"] or [None]))
            ):
                faults.append(f"{command} {flag}")
    return faults


@pytest.mark.parametrize("release", RELEASES)
def test_the_library_keeps_what_was_released(release):
    assert not broken_in_library(RELEASES[release]["library"], recording.library())


@pytest.mark.parametrize("release", RELEASES)
def test_the_commands_keep_what_was_released(release):
    assert not broken_in_commands(RELEASES[release]["commands"], recording.commands())


def test_each_kind_of_break_is_noticed():
    released, library, commands = RELEASES["bf2a8f7"], recording.library(), recording.commands()
    del library["Archive"], library["Problem"]["members"]["nadir"], commands["hv"]["-u"]
    library["hypervolume"]["parameters"].reverse()
    library["select"]["parameters"].append(["needed", "KEYWORD_ONLY", None])
    library["run"]["parameters"][2][2] = "50"
    commands["contrib"]["--device"]["choices"] = ["cpu"]
    commands["hv"]["--method"]["required"] = True
    assert set(broken_in_library(released["library"], library)) == {
        "Archive",
        "Problem: nadir",
        "hypervolume: their order",
        "run: population",
        "select: needed",
    }
    assert set(broken_in_commands(released["commands"], commands)) == {
        "hv -u",
        "hv --method",
        "contrib --device",
    }
