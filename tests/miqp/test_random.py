"""Random models against enumeration, and one model in other units and orders and with other big Ms."""

import pytest

from experiments import miqp_random
from experiments.miqp_cases import LINKS, random_case
from experiments.miqp_random import trial, verdict
from experiments.miqp_writing import Disguise
from persp_bb.miqp.bound import methods


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    case, disguise, options = trial(seed)
    assert verdict(case, disguise, **options | {"debug": True}) == "right"


@pytest.mark.parametrize("strategy", ["auto", "TLS"])
@pytest.mark.parametrize("link", LINKS)
def test_units_and_big_ms_change_nothing(link, strategy):
    case = random_case(len(link), link, curve="none")
    for disguise in (Disguise(decades=6, seed=1), Disguise(big_m=1e6, seed=2)):
        assert verdict(case, disguise, strategy=strategy) == "right"


@pytest.mark.parametrize("curve", ["none", "quadratic", "cone"])
@pytest.mark.parametrize("link", LINKS)
def test_the_dense_method(link, curve, monkeypatch):
    monkeypatch.setattr(methods, "SMALLEST_DENSE_GROUP", 2)
    monkeypatch.setattr(methods, "suits_qp", lambda structure: False)
    assert verdict(random_case(len(link + curve), link, curve, switched=4), Disguise(decades=1)) == "right"


def test_the_long_form_runs(tmp_path):
    assert miqp_random.main(["--count", "2", "--out", str(tmp_path)]) == 0
    assert "| 2 | 2 |" in " ".join((tmp_path / "miqp_random.md").read_text().split())
