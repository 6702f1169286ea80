from pathlib import Path

import pytest

import projcal

FROZEN = Path(__file__).parent / "version1" / "geometry.json"


@pytest.mark.parametrize("key", ['"provenance": {"deep": VALUE}', '"per_view": {"deep": VALUE}'])
def test_a_value_that_is_nested_too_deeply_is_refused(tmp_path, key):
    entry = key.replace("VALUE", "[" * 600 + "]" * 600)
    (tmp_path / "geometry.json").write_text(f"{FROZEN.read_text().rstrip()[:-1]}, {entry}}}")
    with pytest.raises(projcal.InputError, match="nested too deeply"):
        projcal.load(tmp_path)
