import pytest
from hypothesis import given
from hypothesis import strategies as st

from projcal import InputError
from projcal.files.text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    numbers=st.lists(st.integers(-3600, 3600), min_size=3, max_size=40),
    word=st.sampled_from(["", "°", " µm", ";Größe", ",Öse", "\u00a0±"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_a_short_list_of_numbers_comes_back_in_any_encoding(tmp_path_factory, encoding, numbers, word, end):
    text = "".join(f"{number / 10}{word}{end}" for number in numbers)
    path = tmp_path_factory.getbasetemp() / "list.txt"
    path.write_bytes(text.encode(encoding))
    assert read_text(path) == text


@pytest.mark.parametrize("padding", [b"\x1a", b"\0" * 200])
def test_padding_at_the_end_is_no_text(tmp_path, padding):
    (tmp_path / "list.txt").write_bytes(b"10\n20\n" + padding)
    assert read_text(tmp_path / "list.txt") == "10\n20\n"


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "list.txt").write_bytes(b"1\n" * 2**20)
    with pytest.raises(InputError, match="larger than 1 MB"):
        read_text(tmp_path / "list.txt", max_bytes=2**20)
