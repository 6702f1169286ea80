import numpy as np
import tifffile

from projcal.cli import main
from tests.scan.test_scanners import NIKON


def save(folder, names):
    for name in names:
        tifffile.imwrite(folder / name, np.zeros((6, 8), "u2"))


def test_inspect_shows_what_is_used_and_why_the_rest_is_not(tmp_path, capsys):
    save(tmp_path, [f"bead7_{k:04}.tif" for k in range(1, 13) if k != 5] + ["flat.tif", "preview.tif"])
    (tmp_path / "bead7.xtekct").write_text(NIKON)
    (tmp_path / "notes\x1b.doc").write_text("")
    (tmp_path / "._bead7_0001.tif").write_text("")
    (tmp_path / "turn.txt").write_text("\n".join(str(30 * k) for k in range(12)))
    assert main(["inspect", str(tmp_path), "--angles", str(tmp_path / "turn.txt")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    for expected in (
        "Views: 12, of which missing or damaged: 4 0: bead7_0001.tif 1: bead7_0002.tif",
        "11: bead7_0012.tif Frames: 8 columns × 6 rows, uint16 Flats: flat.tif Darks: none",
        "Angles: 0°, 30°, 60°, ... 330°, in steps of 30°",
        "Scanner: Nikon, from bead7.xtekct pixel size 0.25 mm sod 100.5 mm sdd 402 mm",
        r"Left out: preview.tif (previews) 1 hidden files notes\x1b.doc (no image) Notes:",
    ):
        assert expected in printed


def test_inspect_shows_what_a_folder_holds_if_it_will_not_open(tmp_path, capsys):
    save(tmp_path, [f"{name}_{k}.tif" for name in ("a", "b", "dark") for k in range(9)])
    assert main(["inspect", str(tmp_path)]) == 1
    printed = capsys.readouterr()
    assert "b_*.tif: 9 TIFF files, 8 × 6 uint16\n" in printed.out and "named like darks" in printed.out
    assert "more than one series" in printed.err
