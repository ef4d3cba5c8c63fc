import pytest

from tailsweep.pipelines.inputs.text import read_text

TEXT = 'seed = 1\nname = "Müller €"\n'


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(write, encoding, mark):
    assert read_text(write((mark + TEXT).encode(encoding))) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\u2028"])
def test_line_ends(write, end):
    assert read_text(write(TEXT.replace("\n", end))) == TEXT


def test_dos_file(write):
    assert read_text(write(TEXT.encode("cp1252") + b"\x1a")) == TEXT


def test_a_name_in_two_encodings_stays_one_name(write):
    assert read_text(write("Café ".encode() + "Café".encode("cp1252"))) == "Café Café"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (bytes(range(256)), "binary"),
        (TEXT.encode() + b"a\x00b\n", "line 3: a zero byte"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_not_text(write, refusal, content, cause):
    assert cause in refusal(read_text, write(content))


def test_not_a_file(tmp_path, refusal):
    assert "study.toml: there is no such file" in refusal(read_text, tmp_path / "study.toml")
    assert "this is a folder" in refusal(read_text, tmp_path)
    assert "cannot be read" in refusal(read_text, tmp_path / ("long" * 100))
