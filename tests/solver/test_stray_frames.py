import pytest

from projcal import InputError
from tests.solver.scanners import assert_right, scanner, solve, tracks_of

TRACKS = tracks_of(scanner())
LAST = int(TRACKS["frame"].max())


@pytest.mark.parametrize("stray", [LAST + 10, 10 * LAST, 999_999])
@pytest.mark.parametrize("used", [True, False])
def test_a_stray_frame_number_does_not_set_the_number_of_views(stray, used):
    table = TRACKS.assign(used=True)
    table.loc[table.index[-1], ["frame", "used"]] = stray, used
    with pytest.raises(InputError, match=f"from frame 0 to {LAST}, .* in frame {stray}\\."):
        solve(table)


def test_a_stray_before_the_others_and_a_whole_stray_view_are_refused():
    with pytest.raises(InputError, match="in frame 3\\."):
        solve(TRACKS.assign(frame=(TRACKS["frame"] + 3000).replace(3007, 3)))


def test_views_after_a_pause_and_a_stated_count_are_no_strays():
    assert_right(solve(TRACKS[~TRACKS["frame"].between(LAST - 9, LAST - 2)]), scanner())
    lone = TRACKS[(TRACKS["frame"] < LAST - 9) | (TRACKS.index == TRACKS.index[-1])]
    assert_right(solve(lone, views=LAST + 1), scanner())
