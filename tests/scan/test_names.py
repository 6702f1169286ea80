import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from projcal import InputError
from projcal.scan import FrameError, open_scan

N = 24
GOLDEN = (np.arange(N) * 137.50776 % 360).round(3)
EVEN = {
    "unpadded": lambda k: f"proj_{k}.tif",
    "from one": lambda k: f"a{k + 1:04}.TIF",
    "overflow": lambda k: f"a{k + 90:02}.tiff",
    "digits only": lambda k: f"{k}.tif",
    "digit prefix": lambda k: f"103635{k:08}.tif",
    "long digit prefix": lambda k: f"20240101120000999{k:08}.tif",
    "zero in prefix": lambda k: f"p_0{k}.tif",
    "dashes": lambda k: f"scan-2-{k}.tif",
    "point": lambda k: f"scan2.{k}.tif",
    "mixed endings": lambda k: f"p_{k}.{('tif', 'TIFF')[k % 2]}",
    "odd letters": lambda k: f"Größe [1] 试样 ({k}).tif",
    "strides": lambda k: f"p_{10 * k}.tif",
    "signed": lambda k: f"p_{10 * k - 120}.tif",
    "signed without separator": lambda k: f"p{10 * k - 120:+04}.tif",
    "decimals": lambda k: f"p_{7.5 * k:g}.tif",
    "rounded angles": lambda k: f"p_{k * 360 / 23:03.0f}deg.tif",
    "rounded halves": lambda k: f"p_{int(k * 1.5)}deg.tif",
    "rounded decimals": lambda k: f"p_{k * 360 / 23:.2f}deg.tif",
    "index and rounded angle": lambda k: f"p_{k}_{k * 360 / 23:.0f}deg.tif",
    "index and time": lambda k: f"p_{k:03}_12-{(50 + 7 * k) // 60:02}-{(50 + 7 * k) % 60:02}.tif",
    "angle then index": lambda k: f"p_{(200 + 15 * k) % 360}_{k}.tif",
    "constant numbers": lambda k: f"s3_80kV_0.5mm_{k}_v2.tif",
}
ANGLES = {
    "padded": (lambda k, a: f"p_{a:05.1f}deg.tif", 7.5 * np.arange(N)),
    "negative": (lambda k, a: f"p_{a:g}deg.tif", 7.5 * np.arange(N) - 90),
    "comma": (lambda k, a: f"p {a:g}°.tif".replace(".5", ",5"), 7.5 * np.arange(N)),
    "letter p": (lambda k, a: f"p_{a:.1f}".replace(".", "p") + "deg.tif", 7.5 * np.arange(N)),
    "word": (lambda k, a: f"angle_{a:g}.tif", 15.0 * np.arange(N)),
    "uneven": (lambda k, a: f"p_{a:.3f}deg.tif", np.sort(GOLDEN)),
    "index first": (lambda k, a: f"img_{k:04}_{a:.1f}deg.tif", 9.0 * np.arange(N)),
    "index last": (lambda k, a: f"img_{a:.1f}deg_{k}.tif", -9.0 * np.arange(N)),
    "two turns": (lambda k, a: f"img_{k}_{a:g}deg.tif", 30.0 * np.arange(N) % 360),
    "golden, unmarked": (lambda k, a: f"img_{k}_{a:.3f}.tif", GOLDEN),
    "golden": (lambda k, a: f"img_{k}_{a:.3f}deg.tif", GOLDEN),
}


@pytest.mark.parametrize("kind", EVEN)
def test_files_come_in_the_order_of_their_numbers(tmp_path, write, content, kind):
    scan = open_scan(write(tmp_path, map(EVEN[kind], range(N))))
    assert content(scan) == list(range(N))
    assert scan.angles_deg is None


@pytest.mark.parametrize("kind", [kind for kind in EVEN if kind != "rounded halves"])
def test_a_gap_is_a_missing_view(tmp_path, write, content, kind):
    write(tmp_path, map(EVEN[kind], range(N)))
    for view in (5, 12, 13):
        (tmp_path / EVEN[kind](view)).unlink()
    scan = open_scan(tmp_path)
    assert content(scan) == [None if view in (5, 12, 13) else view for view in range(N)]
    assert any("5, 12, 13" in note for note in scan.notes)
    with pytest.raises(FrameError, match="missing"):
        scan.read(5)


@given(
    st.sets(st.integers(2, 37), max_size=14),
    st.sampled_from([1, 2, 10]),
    st.integers(0, 2000),
    st.integers(1, 6),
)
def test_any_gaps_keep_each_file_at_its_view(tmp_path_factory, lost, stride, first, digits):
    folder = tmp_path_factory.mktemp("scan")
    views = sorted(set(range(40)) - lost)
    for view in views:
        tifffile.imwrite(folder / f"p_{first + stride * view:0{digits}}.tif", np.full((2, 2), view, "u1"))
    scan = open_scan(folder)
    assert scan.views.tolist() == [scan.read(view)[0, 0] for view in scan.views] == views


@pytest.mark.parametrize("kind", ANGLES)
def test_angles_in_names_are_read(tmp_path, write, content, kind):
    name, angles = ANGLES[kind]
    scan = open_scan(write(tmp_path, [name(*pair) for pair in enumerate(angles)]))
    assert content(scan) == list(range(N))
    np.testing.assert_allclose(scan.angles_deg, angles, atol=1e-3)


def test_a_missing_view_gets_the_angle_between_its_neighbours(tmp_path, write):
    scan = open_scan(write(tmp_path, [f"p_{15 * k}deg.tif" for k in range(N) if k != 4]))
    np.testing.assert_allclose(scan.angles_deg, 15 * np.arange(N))
    assert 4 not in scan.views


@pytest.mark.parametrize("digits", [1, 4])
@pytest.mark.parametrize(
    "extra",
    ["p_180deg.tif", "p_180.tif", "p_180.0.tif", "p_9999.tif", "p_3 (copy).tif", "a.tif", "p_3_bak.tif"],
)
def test_an_extra_view_is_left_out_and_named(tmp_path, write, content, digits, extra):
    scan = open_scan(write(tmp_path, [*(f"p_{k:0{digits}}.tif" for k in range(N)), extra]))
    assert content(scan) == list(range(N))
    assert extra in scan.notes[-1]
    assert scan.flat is None


def test_an_extra_view_with_fewer_digits_does_not_replace_a_view(tmp_path, write, content):
    scan = open_scan(write(tmp_path, [*(f"p_{k:04}.tif" for k in range(N)), "p_0.tif", "p_18.tif"]))
    assert content(scan) == list(range(N))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([f"p_{k}.tif" for k in range(N)] + ["p_3.tiff"], "p_3.tif and p_3.tiff have the same number"),
        ([f"p_{k}_{15 * k}deg.tif" for k in range(N)] + ["p_0_180deg.tif"], "p_0_180deg.tif have the same"),
        ([f"p_{angle:.2f}.tif" for angle in GOLDEN], "rise unevenly"),
        ([f"p_{k}_{k**3 * 7.77 % 360:.2f}.tif" for k in range(N)], "order is unclear"),
        ([f"p_{k}_{k * 7 % N}.tif" for k in range(N)], "order is unclear"),
    ],
)
def test_names_that_leave_the_order_in_doubt_are_refused(tmp_path, write, names, message):
    with pytest.raises(InputError, match=message):
        open_scan(write(tmp_path, names))


def test_a_list_settles_names_with_an_unmarked_angle(tmp_path, write, content):
    angles = np.arange(N) ** 3 * 7.77 % 360
    scan = open_scan(write(tmp_path, [f"p_{k}_{a:.2f}.tif" for k, a in enumerate(angles)]), angles=angles)
    assert content(scan) == list(range(N))


@pytest.fixture
def gapped(tmp_path, write):
    return write(tmp_path, [f"p_{k}.tif" for k in range(N) if k != 7])


def test_a_list_may_cover_all_views_or_all_files(gapped):
    present = np.arange(N) != 7
    np.testing.assert_array_equal(open_scan(gapped, angles=GOLDEN).angles_deg, GOLDEN)
    np.testing.assert_array_equal(
        open_scan(gapped, angles=GOLDEN[present]).angles_deg[present], GOLDEN[present]
    )


def test_an_even_list_cannot_close_a_gap(gapped):
    with pytest.raises(InputError, match="file numbers have gaps"):
        open_scan(gapped, angles=np.linspace(0, 360, N - 1, endpoint=False))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_closing_view_may_be_absent_from_list_or_scan(sense):
    turn = sense * np.linspace(0, 360, N + 1)
    np.testing.assert_allclose(open_scan(np.zeros((N, 2, 2)), angles=turn).angles_deg, turn[:-1])
    np.testing.assert_allclose(open_scan(np.zeros((N + 1, 2, 2)), angles=turn[:-1]).angles_deg, turn)


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        (GOLDEN[:-1], "lists 23 angles, but the scan has 24 views"),
        (np.linspace(0, 200, N + 1), "lists 25 angles"),
        ([], "lists 0 angles"),
        (np.radians(GOLDEN), "radians"),
        ([np.nan] * N, "finite"),
        (["a"] * N, "finite"),
        (3, "sequence"),
    ],
)
def test_a_list_that_does_not_fit_is_refused(angles, message):
    with pytest.raises(InputError, match=message):
        open_scan(np.zeros((N, 2, 2)), angles=angles)


def test_a_list_in_another_order_than_the_names_is_refused(tmp_path, write):
    with pytest.raises(InputError, match="contradict"):
        open_scan(write(tmp_path, [f"p_{angle}deg.tif" for angle in GOLDEN]), angles=GOLDEN)


@pytest.mark.parametrize("name", ["bead_ctdata.txt", "renamed.txt"])
def test_nikons_list_has_a_row_after_the_last_view(tmp_path, name):
    angles = np.linspace(0.1, 361.07 + 9, N + 1).round(3)
    rows = "".join(f"{k + 1}\t{angle}\t{k}\n" for k, angle in enumerate(angles))
    (tmp_path / name).write_text(
        f"Projections\tExposure(ms)\n{N}\t250\nProjection\tAngle(deg)\tTime(s)\n{rows}"
    )
    for views in (N, N + 1):
        assert (
            open_scan(np.zeros((views, 2, 2)), angles=tmp_path / name).angles_deg.tolist()
            == angles[:views].tolist()
        )


def test_a_table_that_names_the_files_may_list_flats_too(tmp_path, write):
    names = [f"p_{k}_v{k % 2 + 7}.tif" for k in range(N)]
    rows = ["flat.tif,0", *sorted(f"{name},{angle}" for name, angle in zip(names, GOLDEN, strict=True))]
    (write(tmp_path, names) / "log.csv").write_text("\n".join(["file,angle", *rows]))
    np.testing.assert_array_equal(open_scan(tmp_path, angles=tmp_path / "log.csv").angles_deg, GOLDEN)
