import pytest

from tailsweep.pipelines.report.text import columns, in_bytes, to_error, two_digits


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.22584e-4, 6e-7, "9.2258e-4"),
        (2.913742e-12, 4e-14, "2.914e-12"),
        (1262.52134, 0.23, "1,262.52"),
        (412345678.9, 52345, "412,346,000"),
        (0.280921, 0.00025, "0.28092"),
        (104.024823, 0, "104.024823"),
        (0.0, 1e-5, "0"),
        (1262.52134, float("inf"), "1,260"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert to_error(value, error) == text


def test_rough_numbers():
    assert [two_digits(x) for x in (1.04, 19_432, 1.09e12)] == ["1", "19,000", "1.1e12"]
    assert [in_bytes(x) for x in (0, 1_450_001)] == ["0 B", "1.5 MB"]


def test_names_cannot_steer_the_terminal():
    assert columns([["a\x1b[2J", "1"], ["b", "22"]], right=[1]) == "a\\x1b[2J   1\nb         22"
