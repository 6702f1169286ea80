"""What a release's user docs show keeps working. Each `*.json` here pins one release.

A keyword that is pinned without its default has changed that default since, as the changelog tells.
"""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def takes_every_call(now, before):
    """Whether each call that suited the parameters `before` suits those `now`, with the same defaults."""
    kept = [entry if entry in before else entry.partition(" = ")[0] for entry in now]
    by_place = [[entry for entry in side if "POSITIONAL" in entry] for side in (kept, before)]
    new_and_required = [entry for entry in now if entry not in before and " = " not in entry]
    return (
        set(before) <= set(kept) and by_place[0][: len(by_place[1])] == by_place[1] and not new_and_required
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_keep_their_signatures(release):
    now = surface.names()
    pinned = {
        key: value for key, value in json.loads(release.read_text()).items() if key.startswith("projcal")
    }
    assert [name for name in pinned if name not in now] == []
    changed = [name for name, before in pinned.items() if before and not takes_every_call(now[name], before)]
    assert changed == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_flags_still_parse(release):
    now = surface.flags()
    pinned = {key: value for key, value in json.loads(release.read_text()).items() if key[:7] != "projcal"}
    for flag, (words, choices, required) in pinned.items():
        assert now[flag][0] == words and set(choices) <= set(now[flag][1]), flag
        assert required or not now[flag][2], flag
    commands = {flag.split()[0] for flag in pinned}
    assert [flag for flag in now.keys() - pinned.keys() if now[flag][2] and flag.split()[0] in commands] == []


@pytest.mark.parametrize(
    ("now", "works"),
    [
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1", "c KEYWORD_ONLY = 2"], True),
        (["a POSITIONAL_OR_KEYWORD = 0", "b KEYWORD_ONLY = 1"], True),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 2"], False),
        (["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1", "c KEYWORD_ONLY"], False),
        (["z POSITIONAL_OR_KEYWORD = 0", "a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"], False),
        (["a POSITIONAL_OR_KEYWORD"], False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(now, works):
    assert takes_every_call(now, ["a POSITIONAL_OR_KEYWORD", "b KEYWORD_ONLY = 1"]) == works
