import pytest

from labrc.errors import InputError
from labrc.formats import decoding, limits
from labrc.formats.decoding import read_text

TEXT = '# 4 µs, 20 °C\nseed = 1\n\n[task]\nfile = "données.csv"\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("block_bytes", [3, 1 << 20])
def test_any_encoding_and_line_end(write, monkeypatch, encoding, line_end, block_bytes):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block_bytes)
    assert read_text(write(TEXT.replace("\n", line_end), encoding=encoding)) == TEXT


def test_a_code_page_is_not_guessed_in_silence(write, caplog):
    read_text(write("a = 1\n# µ\n", encoding="cp1252"))
    assert "line 2" in caplog.text


def test_one_stray_byte_does_not_garble_the_rest(write):
    assert read_text(write("é è ".encode() + b"\xb5")) == "é è µ"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "binary"),
        (b"a = 1\n" * 1000 + b"\0\0\0", "binary"),
        ("seed = 1".encode("utf-16")[:-1], "cut short"),
        (b"#" * (limits.MAX_SETTINGS_BYTES + 1), "at most"),
    ],
    ids=["binary", "zero-filled", "half a character", "oversized"],
)
def test_what_is_not_text_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_text(write(content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
