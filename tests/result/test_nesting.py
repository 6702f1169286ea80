import sys
from pathlib import Path

import pytest

import projcal

FROZEN = Path(__file__).parent / "version1" / "geometry.json"


@pytest.mark.parametrize("key", ['"provenance": {"deep": VALUE}', '"per_view": {"deep": VALUE}'])
def test_a_value_that_is_nested_too_deeply_is_refused(tmp_path, key):
    depth = 600 if sys.version_info < (3, 12) else 1100  # deep enough for projcal's checks, but not for json
    entry = key.replace("VALUE", "[" * depth + "]" * depth)
    (tmp_path / "geometry.json").write_text(f"{FROZEN.read_text().rstrip()[:-1]}, {entry}}}")
    with pytest.raises(projcal.InputError, match="nested too deeply"):
        projcal.load(tmp_path)
