"""What a key notices, what it passes over, and what it cannot know."""

import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts
from plugins import MarshallOlkin, Queue
from tailsweep.pipelines.inputs.fingerprint import fingerprint

IMPORTS = """
import dataclasses, enum, functools, numba, numpy as np, pandas as pd, tailsweep as ts
from scipy import stats, interpolate
"""
# Each defines `it`, and has a 2 that is changed into a 3.
CELLS = {
    "body": "it = lambda x: x * 2",
    "default": "def it(x, k=2): return x * k",
    "keyword": "def it(x, *, k=2): return x * k",
    "closure": "it = (lambda k: lambda x: x * k)(2)",
    "global": "K = 2\ndef it(x): return [x * K for _ in 'a']",
    "helper": "def g(x): return x * 2\ndef it(x): return g(x)",
    "recursion": "def g(n): return it(n - 2)\ndef it(n): return n and g(n)",
    "array": "W = np.zeros(100_000); W[54_301] = 2\nit = lambda x: x @ W",
    "attrs": "T = pd.DataFrame(); T.attrs['k'] = 2\nit = lambda x: x * T.attrs['k']",
    "import": "def it(x):\n import scipy.special, typer\n return x * 2",
    "shape": "W = np.zeros(6).reshape(2, -1)\nit = lambda x: x @ W",
    "frame": "F = pd.DataFrame({'a': [1.0, 2], 'b': list('xy')})\nit = lambda x: x * F.a[1]",
    "index": "S = pd.Series([1.0], index=['a2'])\nit = lambda x: x * S",
    "category": "S = pd.Series(['a2'], dtype='category')\nit = lambda x: S",
    "set": "S = {'a', 'b', 'c', 'd2'}\nit = lambda x: x in S or x in {'e', 'f', 'g'}",
    "partial": "it = functools.partial(np.multiply, 2)",
    "cached": "@functools.cache\ndef g(): return 2\nit = lambda x: x * g()",
    "compiled": "K = 2\n@numba.njit\ndef it(x): return x * K",
    "vectorized": "it = np.vectorize(lambda x: x * 2)",
    "wrapped": "it = functools.wraps(np.sum)(lambda x: x * 2)",
    "attribute": "def it(x): return x * it.k\nit.k = 2",
    "method": "class A:\n def g(self): return 2\nclass B(A): pass\nit = B().g",
    "property": "class A:\n @property\n def g(self): return 2\nit = A()",
    "slots": "class A: __slots__ = ['k']\nit = A(); it.k = 2",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass A: k: int = 1\nit = A(2)",
    "enum": "class A(enum.Enum): K = 2\nit = lambda x: x * A.K.value",
    "spline": "it = interpolate.CubicSpline([0, 1, 2], [0, 1, 0])",
    "histogram": "it = stats.rv_histogram(([1, 1], [0, 1, 2]), density=False)",
    "atoms": "it = stats.rv_discrete(values=([0, 2], [0.5, 0.5]))",
    "frozen": "L = stats.gamma(2)\nit = lambda u: L.ppf(u)",
    "variable": "it = stats.Normal(mu=2.0)",
    "family": "class A(stats.rv_continuous):\n def _cdf(self, x): return x**2\nit = A(a=0, b=1)",
    "inputs": "class A(ts.Copula): dim = 1\nit = A(); it.inputs = 2",
    "model": "it = ts.LossFunction(lambda x: x[:, 0] * 2, [stats.norm()])",
    "aggregate": "it = ts.Aggregate([stats.gamma(2), stats.poisson(1)], ts.TCopula(4, 0.5))",
    "book": "it = ts.CreditBook([1, 2], 0.1, 0.5)",
}


def made(source, file="<cell>", padding=""):
    exec(compile(IMPORTS + padding + source, file, "exec"), namespace := {"__name__": "__main__"})
    return namespace["it"]


@pytest.mark.parametrize("name", CELLS)
def test_a_change_is_noticed_and_a_move_is_not(name):
    found = fingerprint(made(CELLS[name]))
    assert not found.doubt
    assert fingerprint(made(CELLS[name], "<other>", "unused = 1\n\n")).key == found.key
    assert fingerprint(made(CELLS[name].replace("2", "3"))).key != found.key


def test_keys_are_the_same_in_a_new_process():
    script = (
        "from tailsweep.pipelines.inputs.fingerprint import fingerprint\n"
        f"for cell in {list(CELLS.values())!r}:\n"
        f"    exec({IMPORTS!r} + cell, space := {{'__name__': '__main__'}})\n"
        "    print(fingerprint(space['it']).key)"
    )
    keys = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    here = {name: fingerprint(made(cell)).key for name, cell in CELLS.items()}
    assert dict(zip(CELLS, keys.stdout.split(), strict=True)) == here


@pytest.mark.parametrize(
    "make",
    [
        lambda: ts.Aggregate([stats.lognorm(1), stats.poisson(3)], ts.Gumbel(2)),
        lambda: ts.Aggregate([stats.t(5)] * 2, ts.SkewTCopula(6, 0.3, 0.4, 2)),
        lambda: ts.Aggregate([stats.norm()] * 2, ts.MixtureCopula("pareto", 0.3, 2, alpha=2.5)),
        lambda: ts.Aggregate([stats.norm()] * 2, MarshallOlkin()),
        lambda: ts.CreditBook(np.ones(20), 0.05, 0.4, df=5),
        lambda: ts.AsianOption(100, 100, 0.2, steps=3),
        Queue,
    ],
)
def test_using_a_model_leaves_its_key(make):
    key = fingerprint(model := make()).key
    ts.simulate(model, levels=0.9, n=64, options={"pilot_samples": 256})
    assert fingerprint(model).key == key == fingerprint(make()).key


def test_using_a_law_leaves_its_key():
    laws = [stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), stats.gamma(2)]
    key = fingerprint([*laws, variable := stats.Normal(mu=2.0)]).key
    assert all(law.rvs() < np.inf and law.mean() and law.ppf(0.5) for law in laws)
    assert variable.mean() == variable.icdf(0.5)
    assert fingerprint([*laws, variable]).key == key


def test_a_module_of_the_users_counts_by_its_content(monkeypatch):
    monkeypatch.setitem(sys.modules, "rates", module := types.ModuleType("rates"))
    exec("K = 2\ndef g(x): return x * K", vars(module))
    it = made("import rates\nit = lambda x: rates.g(x)")
    found, module.K = fingerprint(it), 3
    assert found.modules == (module,)
    assert fingerprint(it).key != found.key


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("it = lambda x: eval('x * K')", "uses eval, in <lambda>"),
        ("it = lambda x: x * globals()['K']", "uses globals"),
        ("import os\nit = lambda x: x * float(os.environ['K'])", "uses environ"),
        ("from os import environ\nit = lambda x: environ['K']", "uses the environment"),
        ("import subprocess\nit = lambda x: subprocess.run(x)", "uses subprocess"),
        ("def it(x):\n import ctypes", "uses ctypes"),
        ("import pandas as pd\nit = lambda x: pd.read_parquet('k')", "uses read_parquet"),
        ("import os\nit = lambda x: x * os.path.exists('k')", "uses exists"),
        ("def it(x):\n import plugins", "imports plugins inside it"),
        ("def it(x):\n from . import rates", "imports a module inside it"),
        ("G = (k for k in range(3))\nit = lambda x: next(G)", "holds a generator"),
    ],
)
def test_what_cannot_be_known_is_doubted_unless_it_has_a_version(cell, cause):
    it = made(cell)
    assert cause in fingerprint(it).doubt
    it.tailsweep_version = "1"
    first, it.tailsweep_version = fingerprint(it), "2"
    assert not first.doubt
    assert fingerprint(it).key != first.key


def test_a_version_excuses_only_what_cannot_be_hashed():
    class Guarded(Queue):
        tailsweep_version, lock = 1, threading.Lock()

    assert not fingerprint(Guarded()).doubt
    assert fingerprint(Guarded(rate=2)).key != fingerprint(Guarded()).key
