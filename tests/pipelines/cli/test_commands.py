import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from books import KNOWN
from studies import COMMAND, contents, tailsweep, tailsweep_process, write_study


def test_run_puts_results_on_stdout_and_progress_on_stderr(example):
    done, store = example
    assert done.returncode == 0
    assert "100%" in done.stderr
    assert done.stdout.split()[:3] == ["family", "measure", "estimate"]
    assert "104.0248233      exact" in done.stdout
    assert tailsweep("show", store).stdout == done.stdout
    assert "2 cells, 2 done, 0 missing, 0 failed" in tailsweep("status", store).stdout


def test_csv_and_json_hold_the_known_values(example):
    rows = json.loads(tailsweep("show", example[1], "--format", "json").stdout)
    table = list(
        csv.DictReader(tailsweep("show", example[1], "--format", "csv").stdout.splitlines())
    )
    assert [float(row["value"]) for row in table] == [row["value"] for row in rows]
    for family, df in (("gaussian", float("inf")), ("t", 3)):
        (row,) = (r for r in rows if (r["family"], r["at"]) == (family, 9000))
        known_to, known = KNOWN[21, df]
        assert abs(row["value"] - known[9000]) < 4 * (row["stderr"] + known_to * known[9000])


def test_show_answers_new_questions(example):
    asked = ["--threshold", "7000", "--level", "0.9999", "--threshold", "5"]
    shown = tailsweep("show", example[1], *asked).stdout
    assert shown.count("P(L > 7000)") == shown.count("ES 0.9999") == 2
    assert "outside: this may lie below the stored part" in shown


def test_check_says_how_the_inputs_were_read(example):
    before = contents(example[1].parent)
    shown = tailsweep("check", example[1].with_suffix(".toml")).stdout
    for part in ("rows used: 1000", "cells: 2 (2 family)", "tasks: about", "store: about"):
        assert part in shown
    assert contents(example[1].parent) == before


def test_flags_are_explained_on_the_screen(study, tmp_path, scheduler):
    study["simulation"]["estimator"] = "plain"
    study["measures"] = {"tail_probability": [119]}
    path = write_study(tmp_path / "study.toml", study)
    shown = tailsweep("run", path, "--scheduler", scheduler.address).stdout
    assert "0 to 9.0e-4" in shown
    assert "unseen: no sample fell" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bad.toml"], 'bad.csv, line 2, column "pd": 1.7 is not a probability'),
        (["check", "bad.toml"], 'bad.csv, line 2, column "pd"'),
        (["run", "none.toml"], "none.toml"),
        (["run"], "--example credit"),
        (["run", "credit"], "Did you mean --example credit?"),
        (["show", "."], "Name the folder that `tailsweep run` made"),
        (["run", "--example", "debit"], "Choose from bank, credit"),
        (["run", "study.toml", "--workers", "0"], "at least 1"),
        (["run", "study.toml", "--workers", "1", "--cluster", "slurm"], "only one"),
        (["run", "study.toml", "--store", "nowhere://x"], "cannot be opened"),
        (["run", "study.toml", "--store", "."], "something other"),
        (["init", "credit", "."], "exists already"),
        (["status", "none.zarr"], "no store here"),
        (["show", "none.zarr", "--format", "xml"], "xml"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(study, tmp_path, arguments, message):
    write_study(tmp_path / "study.toml", study)
    (tmp_path / "bad.csv").write_text("exposure,pd,loading_1\n1,1.7,0.5\n")
    study["model"]["portfolio"] = "bad.csv"
    write_study(tmp_path / "bad.toml", study)
    before = contents(tmp_path)
    done = tailsweep(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(tmp_path) == before


def test_the_status_of_bad_input_reaches_the_shell(tmp_path):
    done = tailsweep_process("status", "none.zarr", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "no store here" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_output_to_a_full_disk_says_so(example):
    with Path("/dev/full").open("w") as full:
        command = [*COMMAND, "show", example[1]]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Standard output cannot be written. No space left")
    assert "Exception" not in done.stderr


def test_a_worker_loads_nothing_that_only_the_driver_needs():
    code = "import sys, tailsweep.pipelines.graph.tasks; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"arch", "matplotlib", "pandas", "scipy.stats", "xarray", "zarr"} & set(modules)


def test_importing_loads_nothing_heavy():
    code = "import sys, tailsweep.pipelines.cli; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "dask", "xarray", "zarr", "pydantic"} & set(modules)
