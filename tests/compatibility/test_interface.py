"""Programs written against a release keep working: arguments and flags are only added."""

import json
from pathlib import Path

import pytest

from tests.compatibility.interface import flags, signatures

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("releases/*")), ids=lambda folder: folder.name
)


def test_arguments_are_only_added(release):
    today = signatures()
    for name, released in json.loads((release / "signatures.json").read_text()).items():
        assert name in today
        positional = [parameter for parameter in released if parameter[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert [parameter for parameter in released if parameter not in today[name]] == [], name
        assert [new for new in today[name] if new not in released and new[2] is None] == [], f"{name} needs more"


def test_flags_are_only_added(release):
    today = flags()
    for command, released in json.loads((release / "flags.json").read_text()).items():
        for flag, then in released.items():
            now = today[command][flag]
            assert (now["switch"], now["default"]) == (then["switch"], then["default"]), (command, flag)
            assert now["many"] >= then["many"], (command, flag)
            assert now["required"] <= then["required"], (command, flag)
            assert not now["choices"] or set(now["choices"]) >= set(then["choices"]) != set(), (command, flag)
        assert [flag for flag, now in today[command].items() if now["required"] and flag not in released] == []
