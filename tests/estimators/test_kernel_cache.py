"""Whatever happens to Numba's cache, a kernel gives its result."""

import errno
import importlib.util
import os
import sys

import numba
import pytest

SOURCE = """
from tailsweep.estimators.compiled import kernel

@kernel
def scaled(x):
    return x * 81985529216486895
"""
CONSTANT = 81985529216486895


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    (path := tmp_path / "kernels.py").write_text(SOURCE)

    def fresh():
        spec = importlib.util.spec_from_file_location("kernels", path)
        monkeypatch.setitem(sys.modules, "kernels", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.scaled

    return fresh


def was_cached(scaled):
    assert scaled(1) == CONSTANT
    return bool(scaled.stats.cache_hits)


HARMS = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "text": lambda content: b"not a pickle\n",
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)
def test_a_damaged_file_is_replaced(fresh, tmp_path, harm, suffix):
    assert not was_cached(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(harm(path.read_bytes()))
    assert [was_cached(fresh()), was_cached(fresh())] == [False, True]


def test_damaged_machine_code_is_not_run(fresh, tmp_path):
    fresh()(1)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes().replace(CONSTANT.to_bytes(8, "little"), b"\1" * 8))
    assert fresh()(1) == CONSTANT


def test_the_code_of_another_signature_is_not_run(fresh, tmp_path):
    scaled = fresh()
    expected = scaled(1), scaled(0.5)
    of_integers, of_floats = sorted(tmp_path.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())  # as when two workers take the same number
    scaled = fresh()
    assert (scaled(1), scaled(0.5)) == expected


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_replaced(fresh, tmp_path, suffix):
    fresh()(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.unlink()
    path.mkdir()
    assert not was_cached(fresh())


def test_a_full_disk(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    scaled = fresh()
    monkeypatch.setattr(os, "replace", full)
    assert not was_cached(scaled)


@pytest.mark.parametrize("at_import", [True, False])
def test_no_folder_to_write_to(fresh, tmp_path, at_import):
    scaled = None if at_import else fresh()
    for name in ("__pycache__", "home"):
        if (folder := tmp_path / name).exists():
            folder.rename(folder.with_suffix(".gone"))
        folder.touch()
    assert not was_cached(scaled or fresh())
