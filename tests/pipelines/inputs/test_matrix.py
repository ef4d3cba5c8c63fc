import pytest

from tailsweep.pipelines.inputs.correlations import MatrixOptions, equicorrelation, for_copula
from tailsweep.pipelines.inputs.matrix import read_correlation

MATRIX = [[1, 0.5, -0.25], [0.5, 1, 0], [-0.25, 0, 1]]


def read(path, names="abc"):
    given = read_correlation(path, expected=list(names)).between(list(names))
    return for_copula(given, names, str(path), MatrixOptions())[0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,-0.25\n0.5,1,0\n-0.25,0,1\n",
        "Factors\n1,000;0,500;-0,250\n0,500;1,000;0,000\n-0,250;0,000;1,000\n",
        "1.0e+00 5.0e-01 -2.5e-01\n5.0e-01 1.0e+00 0.0e+00\n-2.5e-01 0.0e+00 1.0e+00\n",
        "100%\n50%,100%\n-25%,0%,100%\n",
        "1,0.5,-0.25\n,1,0\n,,1\n",
        "c,b,a\n1,0,-0.25\n0,1,0.5\n-0.25,0.5,1\n",
        "c,1,0,-0.25\nb,0,1,0.5\na,-0.25,0.5,1\n",
        "a b c\na 1 0.5 -0.25\nb 0.5 1 0\nc -0.25 0 1\n",
        "Title\n\nC,sector,A,B,note\n0,b,0.5,1,new\n-0.25,a,1,0.5,\n1,c,-0.25,0,\n",
        ",a,b,c,d\na,1,0.5,-0.25,0\nb,0.5,1,0,0\nc,-0.25,0,1,0\nd,0,0,0,1\n",
    ],
)
def test_layouts(write, text):
    assert read(write(text)) == MATRIX


@pytest.mark.parametrize("text", ["1,\n0.5,1\n", "a,1,\nb,0.5,1\n", ",a,b\na,1,\nb,0.5,1\n"])
def test_the_ones_of_a_small_lower_triangle_are_no_labels(write, text):
    assert read(write(text), "ab") == [[1, 0.5], [0.5, 1]]


def test_labels_that_are_numbers(write):
    assert read(write(",3,2,1\n3,1,0,-0.25\n2,0,1,0.5\n1,-0.25,0.5,1\n"), "123") == MATRIX
    assert read(write("3,2,1\n1,0,-0.25\n0,1,0.5\n-0.25,0.5,1\n"), "123") == MATRIX


def test_the_sheet_with_the_labels_is_chosen(workbook):
    path = workbook(Book=[["sector", "pd"], ["a", 0.1]], Factors=[["a", "b", "c"], *MATRIX])
    assert read(path) == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,1,0.5\nb,0.4,1\n", 'line 2, column "b": the matrix is not symmetric'),
        ("1,0.5\n0.5,0.9\n", "line 2, column 2: 0.9 is on the diagonal"),
        ("1,50\n50,1\n", "write 50%"),
        ("n/a,0.5\n0.5,1\n", 'line 1, column 1: "n/a" is not a number'),
        ("1,0.5,0\n0.5,1,\n0,0,1\n", "line 2, column 3: the cell is empty"),
        ("1,0.9,-0.9\n0.9,1,0.9\n-0.9,0.9,1\n", "semi-definite (smallest eigenvalue -0.8)"),
        ("1,0.5,0.2\n0.5,1,0.3\n", "not a square matrix"),
        (",a,b\na,1,0.5\nb,0.5,1\nTotal,1.5,1.5\n", "not a square matrix"),
        ("1,0.5\n0.5,1\n", "2 rows and no labels"),
        (",a,b\na,1,0\nb,0,1\n", '"c" is not among the labels "a", "b"'),
        (",a,b\na,1,0\nc,0,1\n", 'rows are labelled "a", "c", but the columns "a", "b"'),
        ("a,1,0\nA,0,1\n", "repeated"),
        ("a,b\n", "no numbers"),
    ],
)
def test_refusals(write, refusal, text, message):
    assert message in refusal(read, write(text))


def test_one_number_for_all_pairs(refusal):
    assert equicorrelation(-0.5, 3, "rho")[0].tolist() == [1, -0.5, -0.5]
    assert "at least -0.5" in refusal(
        for_copula, equicorrelation(-0.6, 3, "rho"), "abc", "rho", MatrixOptions()
    )
    assert "rho: 50 is not a correlation" in refusal(equicorrelation, 50, 3, "rho")
