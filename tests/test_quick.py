"""The list of quick tests in pyproject.toml keeps up with the tests."""

from pathlib import Path

TESTS = Path(__file__).parent


def files_of(entry):
    place, _, name = entry.partition("::")
    files = [file for file in TESTS.rglob("test_*.py") if file.is_relative_to(TESTS / place)]
    return [file for file in files if not name or f"def {name}(" in file.read_text("utf-8")]


def test_every_entry_exists(pytestconfig):
    stale = [entry for entry in pytestconfig.getini("quick") if not files_of(entry)]
    assert not stale, "Rename or remove these under `quick` in pyproject.toml."


def test_every_folder_has_an_entry(pytestconfig):
    listed = {file.parent for entry in pytestconfig.getini("quick") for file in files_of(entry)}
    missing = {file.parent for file in TESTS.rglob("test_*.py")} - listed
    assert not missing, "Add a file of each of these to `quick` in pyproject.toml."
