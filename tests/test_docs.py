"""The examples in the manual run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import tailsweep as ts
from tailsweep.pipelines.examples import copy_example, study_of
from tailsweep.pipelines.study import load_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_python_examples_run(tmp_path, monkeypatch, client):
    copy_example("credit", tmp_path)
    monkeypatch.chdir(tmp_path)
    ts.run("study.toml", "credit.zarr", client=client)
    examples = [block for page in PAGES for block in blocks(page, "python")]
    assert len(examples) >= 6
    for example in examples:
        exec(example, {})


def test_the_studies_shown_are_valid(tmp_path, monkeypatch):
    (shown,) = blocks(ROOT / "README.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads(study_of("credit").read_text())
    copy_example("credit", tmp_path)
    monkeypatch.chdir(tmp_path)
    study, sweep = map(tomllib.loads, blocks(ROOT / "docs" / "study.md", "toml"))
    assert [len(load_study(each).cells) for each in (study, study | sweep)] == [3, 8]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]+)#?([^)]*)\)", page.read_text()):
        content = (page.parent / target).read_text(errors="replace")
        headings = re.findall(r"^#+ (.*)", content, re.MULTILINE)
        assert not anchor or anchor in [h.lower().replace(" ", "-") for h in headings]
