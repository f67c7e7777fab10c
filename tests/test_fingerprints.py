"""An edit to a user's code is noticed however the code is reached, or else nothing is reused."""

import importlib
import json
import sys
from dataclasses import dataclass

import pytest
import toy

import mse_lib as mse
from mse_lib.runtime.fingerprints import fingerprint
from mse_lib.runtime.provenance import is_recorded

RULE = "\ndef rule(data): return helper(1)"
WAYS = {
    "cache": "@functools.cache\ndef helper(x): return LEVEL",
    "lru_cache": "@functools.lru_cache(4)\ndef helper(x): return LEVEL",
    "vectorize": "@np.vectorize\ndef helper(x): return LEVEL",
    "wraps": "def inner(): return LEVEL\n@functools.wraps(np.mean)\ndef helper(x): return inner()",
    "attribute": "def helper(x): return helper.level\nhelper.level = LEVEL",
    "named tuple": "class H(typing.NamedTuple):\n a: int = 0\n def __call__(self, x): return LEVEL\nhelper = H()",
    "slots": "class H:\n __slots__ = ()\n def __call__(self, x): return LEVEL\nhelper = H()",
    "cached method": "class H:\n @functools.cache\n def get(self, x): return LEVEL\nhelper = H().get",
    "namespace": "def inner(): return LEVEL\nbox = types.SimpleNamespace(f=inner)\ndef helper(x): return box.f()",
    "table": "table = pd.DataFrame({'a': ['x'], 'b': [LEVEL]})\ndef helper(x): return np.exp(0) * table.b[0]",
    "inner import": "level = LEVEL\ndef helper(x):\n import mine\n return mine.level",
}
HIDDEN = {
    "ufunc": "helper = np.frompyfunc(lambda x: LEVEL, 1, 1)",
    "eval": "level = LEVEL\ndef helper(x): return eval('level')",
    "file": "def helper(x): return float(open('level.txt').read())",
}


@pytest.fixture
def rule_in_a_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(source, level):
        header = "import functools, types, typing\nimport numpy as np, pandas as pd\n"
        (tmp_path / "mine.py").write_text(header + source.replace("LEVEL", str(level)) + RULE)
        (tmp_path / "level.txt").write_text(str(level))
        sys.modules.pop("mine", None)
        return importlib.import_module("mine").rule

    monkeypatch.chdir(tmp_path)
    yield load
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_changes_the_fingerprint_and_nothing_else_does(way, rule_in_a_file):
    first, again, edited = (fingerprint(rule_in_a_file(WAYS[way], level)) for level in (10, 10, 90))
    assert first == again != edited and first and edited


@pytest.mark.parametrize("way", HIDDEN)
def test_code_that_cannot_be_inspected_is_computed_afresh(way, rule_in_a_file, tmp_path):
    for level in (10, 30):
        with pytest.warns(UserWarning, match="not checkpointed"):
            rule = rule_in_a_file(HIDDEN[way], level)
            table = mse.sweep(toy.scenario(), rule, mse.metrics.MEAN_CATCH, 2, checkpoint=tmp_path / "parts")
        assert table["mean"][0] == pytest.approx(level)


def test_a_run_knows_whether_a_rule_is_the_one_that_it_tested(rule_in_a_file):
    def limited(level, change=0.2):
        return mse.rules.Limited(rule_in_a_file(WAYS["cache"], level), change)

    recorded = json.loads(mse.simulate(toy.scenario(), {"mine": limited(10)}, 2).attrs["parameters"])
    answers = [is_recorded(rule, recorded, "mine") for rule in (limited(10), limited(90), limited(10, 0.3))]
    assert answers == [True, False, False]
    del recorded["rule_code"]
    assert is_recorded(limited(10), recorded, "mine") is None


def test_a_setting_that_an_earlier_release_lacked_must_be_at_its_default():
    @dataclass
    class Rule:
        old: float = 1.0
        new: float = 2.0

    recorded = {"rules": {"a": {"type": "Rule", "old": 5.0}}}
    assert [is_recorded(rule, recorded, "a") for rule in (Rule(5.0), Rule(5.0, 3.0), Rule())] == [None, False, False]
