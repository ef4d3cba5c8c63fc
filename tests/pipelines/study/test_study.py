import numpy as np
import pytest

import tailsweep as ts
from studies import write_book
from tailsweep.pipelines import limits
from tailsweep.pipelines.study import load_study

TEXT = """\
seed = 1

[model]
kind = "credit"
portfolio = "book.csv"  # café
copula = { family = "t", df = 4 }

[measures]
tail_probability = [20, 60]
value_at_risk = [0.99]

[simulation]
n = 512
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "study.toml")

    write_book(tmp_path / "book.csv")
    return load


def keys(study):
    return [cell.outcome_key for cell in study.cells]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_from_notepad(load, encoding):
    assert keys(load(TEXT.replace("\n", "\r\n"), encoding)) == keys(load(TEXT))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[20, 60]", "[60.0, 20, 2e1]"),
        ("[0.99]", "0.99"),
        ("n = 512", 'n = 5.12e2\nestimator = "auto"\nreplications = 32'),
        ("df = 4", "df =\u00a04.0"),
        ('"book.csv"', "'.\\book.csv'"),
    ],
)
def test_spelling_does_not_change_a_key(load, old, new):
    assert keys(load(TEXT.replace(old, new))) == keys(load(TEXT))


def test_a_key_follows_the_numbers_of_a_file_not_its_name_or_form(load, tmp_path):
    original = keys(load(TEXT))
    text = (tmp_path / "book.csv").read_text().replace(",", ";").replace(".", ",")
    (tmp_path / "other.csv").write_text(text.replace("0,02", "2%").upper(), "utf-16")
    assert keys(load(TEXT.replace("book.csv", "other.csv"))) == original
    (tmp_path / "book.csv").write_text(text.replace("0,02", "0,021", 1))
    assert keys(load(TEXT)) != original


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("portfolio", "portfolo", r'line 5, model.portfolo: unknown key. Did you mean "portfolio"'),
        ("[measures]", "[measure]", 'Did you mean "measures"'),
        ("n = 512", "seed = 2", "line 13.*belongs at the top"),
        ("seed = 1", "rtol = 0.1", r"belongs under \[simulation\]"),
        ("df = 4", "dof = 4", 'model.copula.dof: unknown key. Did you mean "df"'),
        (", df = 4", "", "needs df"),
        ("df = 4", "df = -1", "line 6, model.copula.df: -1 should be greater"),
        ("df = 4", "df = nan", "model.copula.df"),
        ("df = 4", "df = [4, 8]", r"under \[sweep\]"),
        ('"t"', '"gaussian"', "df has no meaning"),
        ('"t"', '"gausian"', 'Did you mean "gaussian"'),
        ('"credit"', '"credt"', 'Did you mean "credit"'),
        ("[0.99]", "[99.5]", "line 10.*write 0.995"),
        ("[0.99]", "[1]", "not a level"),
        ("[0.99]", "[99%]", "line 10.*plain number"),
        ("[20, 60]", "[20, nan]", "finite"),
        ("[20, 60]", '["a"]', '"a" should be a number'),
        ("n = 512", "n = 0", "simulation.n"),
        ("n = 512", "n = true", "true should be a whole number"),
        ("n = 512", "n = 1e15", "less than or equal"),
        ("n = 512", "replications = 1", "simulation.replications"),
        ("n = 512", 'estimator = "lien"', 'Did you mean "line"'),
        ("n = 512", 'points = "sobel"', 'Did you mean "sobol"'),
        ("n = 512", "max_n = 8192", "rtol is not set"),
        ("n = 512", "options = { pilot = 5 }", "pilot_samples"),
        ("n = 512", "options = { pilot_samples = 0 }", "whole number"),
        ("tail_probability = [20, 60]\nvalue_at_risk = [0.99]", "", "nothing is asked for"),
        ('"book.csv"', "“book.csv”", "line 5.*straight quotes"),
        ('"book.csv"', '"C:\\Users\\book.csv"', "line 5.*single quotes"),
        ('"book.csv"', '"data\\book.csv"', "single quotes"),
        ('"book.csv"', '"none.csv"', "none.csv"),
        ('portfolio = "book.csv"', "", "model.portfolio: this is missing"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(ts.InputError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ('"model.copula.dff" = [4]', 'sweep.model.copula.dff: unknown key. Did you mean "df"'),
        ('"model.copula.df" = [4, -8]', "line 15, sweep.model.copula.df: -8 should"),
        ('"model.copula.df" = [4, 4.0]', "listed twice"),
        ('"model.copula.df" = []', "list of values"),
        ('"model.copula.df" = 4', "list of values"),
        ('"df" = [4]', 'goes by its full name, "model.copula.df"'),
        ('"simulation.seed" = [4]', 'goes by its full name, "seed"'),
        ('"seed.x" = [4]', "seed"),
        ('"measures.stop_loss" = [[1], [2]]', r"under \[measures\]"),
        ('zip = { seed = [1, 2], "simulation.n" = [8] }', "equally long"),
        ("seed = [1]\nzip = { seed = [2] }", "swept twice"),
        ('cases = [{ name = "a" }, { name = "a" }]', "same name"),
        (f'seed = {list(range(400))}\n"simulation.n" = {list(range(1, 400))}', "limit of 100,000"),
    ],
)
def test_a_mistake_in_the_sweep_is_named(load, sweep, message):
    with pytest.raises(ts.InputError, match=message):
        load(f"{TEXT}[sweep]\n{sweep}")


def test_a_sweep_is_the_product_of_its_axes(load):
    study = load(f"""{TEXT}
        [sweep]
        model.copula.df = [4, 8]
        [sweep.zip]
        seed = [1, 2]
        "simulation.n" = [64, 128]
        [[sweep.cases]]
        name = "base"
        [[sweep.cases]]
        name = "plain"
        simulation.estimator = "plain"
    """)
    assert [axis.coordinates for axis in study.axes] == [
        {"df": [4, 8]},
        {"combination": [0, 1], "seed": [1, 2], "n": [64, 128]},
        {"case": ["base", "plain"], "estimator": ["auto", "plain"]},
    ]
    last = study.cells[-1].settings
    assert (last.model.copula.df, last.seed, last.simulation.n) == (8, 2, 128)
    assert len(set(keys(study))) == 8
    assert len({id(cell.inputs) for cell in study.cells}) == 1


def test_whole_tables_can_be_swept(load):
    study = load(TEXT + '[sweep]\n"model.copula" = ["gaussian", { family = "t", df = 4 }]')
    assert study.axes[0].coordinates == {"copula": ["gaussian", "family=t, df=4"]}
    assert keys(study)[1:] == keys(load(TEXT))


def test_a_dict_may_hold_arrays_and_paths(study, tmp_path):
    expected = keys(load_study(study))
    study["measures"]["tail_probability"] = np.array([20, 60])
    study["model"] |= {"portfolio": tmp_path / "book.csv", "sector": None}
    assert keys(load_study(study | {"seed": np.int64(3)})) == expected


def test_a_file_over_the_limit_is_refused_unread(study, tmp_path):
    with (tmp_path / "book.csv").open("r+b") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ts.InputError, match="over the limit"):
        load_study(study)
