"""The examples in the manual run, and its links lead somewhere."""

import re
import shlex
import shutil
import tomllib
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tailsweep.cluster.profile import read_profile
from tailsweep.pipelines.cli.commands import app
from tailsweep.pipelines.examples import EXAMPLES, copy_example, study_of
from tailsweep.pipelines.study import load_study

ROOT = Path(__file__).parents[1]
README, START = ROOT / "README.md", ROOT / "docs" / "start.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"(?:^`(\S+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
LAWS = """
import numpy as np
def yearly_claims(n, rng, rate): return rng.poisson(rate, n)
def severity(x): return np.exp(-x)
def shock(w): return w * np.exp(-w)
"""


def blocks(page, language):
    return [text for _, kind, text in FENCED.findall(page.read_text()) if kind == language]


def prose(page):
    return FENCED.sub("", page.read_text())


def links(page):
    found = re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def estimates(table):
    """The estimate and standard error in each printed row, by its cell and measure."""
    lines = table.split("\n\n")[0].splitlines()[1:]
    rows = [re.split(r"\s{2,}", line.strip()) for line in lines]
    return {tuple(row[:2]): [float(x.replace(",", "")) for x in row[2:4]] for row in rows}


@pytest.fixture
def _shared_workers(monkeypatch, client):
    """Starting workers for each example would take longer than all the rest."""
    monkeypatch.setattr("tailsweep.cluster.local.local_client", lambda _: nullcontext(client))


@pytest.mark.usefixtures("_shared_workers")
def test_python_examples_run(tmp_path, monkeypatch, example):
    copy_example("credit", tmp_path)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(example[1], "credit.zarr")
    examples = [block for page in PAGES if page != START for block in blocks(page, "python")]
    assert len(examples) >= 6
    for block in examples:
        exec(block, {})


@pytest.mark.usefixtures("_shared_workers")
def test_getting_started_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for name, language, text in FENCED.findall(START.read_text()):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert (program, result.exit_code) == ("tailsweep", 0), result.output
                printed[arguments[0]] = result.stdout
    assert list(printed) == ["init", "check", "run", "status", "show", "report"]
    assert Path("loans.html").exists()

    (table,) = blocks(START, "text")
    shown, found = estimates(table), estimates(printed["run"])
    assert list(shown) == list(found)
    for row, (value, stderr) in shown.items():
        assert abs(value - found[row][0]) <= 4 * np.hypot(stderr, found[row][1]), row


def test_getting_started_lists_every_example():
    assert set(EXAMPLES) <= set(re.findall(r"^\| `(\w+)` \|", prose(START), re.MULTILINE))


def test_the_readme_shows_the_credit_example():
    (shown,) = blocks(README, "toml")
    assert tomllib.loads(shown) == tomllib.loads(study_of("credit").read_text())


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with every file that a study in the manual names."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(1)
    copy_example("credit", folder)
    for name in ("fire.csv", "storms.csv"):
        shutil.copy(study_of("insurer").parent / name, folder)
    (folder / "model.py").write_text("def loss(x, limit): return x.clip(max=limit).sum(axis=1)")
    (folder / "laws.py").write_text(LAWS)

    book = pd.DataFrame({"Amount": [3, 5], "pd": 0.01, "Industry": ["Banks", "Retail"]})
    book.to_excel(folder / "book.xlsx", sheet_name="Loans", index=False)
    (matrix,) = [b for b in blocks(ROOT / "docs" / "tables.md", "") if b.startswith(",Banks")]
    (folder / "industries.csv").write_text(matrix)

    days = pd.bdate_range("2015-06-01", "2016-12-30", name="Date")
    walks = 100 * np.exp(rng.normal(0, 0.01, (len(days), 5)).cumsum(axis=0))
    prices = pd.DataFrame(walks, days, ["AIG", "AXP", "C", "AAPL", "MSFT"])
    claims = pd.DataFrame(rng.exponential(size=(100, 2)), columns=["Building", "Contents"])
    (folder / "downloads").mkdir()
    for name in ("prices.csv", "downloads/all.csv"):
        prices.to_csv(folder / name)
    for name in ("claims.csv", "fires.csv"):
        claims.to_csv(folder / name, index=False)
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != START and blocks(page, "toml")], ids=lambda p: p.name
)
def test_the_toml_shown_is_valid(page, inputs, monkeypatch):
    """A block without a model changes the page's first study, or else the credit example."""
    monkeypatch.chdir(inputs)
    shown = [tomllib.loads(text) for text in blocks(page, "toml")]
    first = shown[0] if "model" in shown[0] else tomllib.loads(Path("study.toml").read_text())
    for text, content in zip(blocks(page, "toml"), shown, strict=True):
        if "class" in content:
            Path("profile.toml").write_text(text)
            assert read_profile("profile.toml").options == content["options"]
        else:
            base = {} if "model" in content else first
            assert load_study({"measures": {"expected_loss": True}} | base | content).cells


def test_the_sweeps_shown_have_the_cells_described(inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    study, sweep, scenarios = map(tomllib.loads, blocks(ROOT / "docs" / "study.md", "toml"))
    studies = study, study | sweep, study | scenarios
    assert [len(load_study(each, build=False).cells) for each in studies] == [3, 8, 9]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, target.name


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links(README)}
