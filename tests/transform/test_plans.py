"""Plans, and the grids that they promise."""

import json
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from primetone import Grid, InputError, Plan, Tones, sfft
from primetone.transform.plan._majority_grids import election
from primetone.transform.plan._settings import checked_settings
from truth import as_sampler, as_streams, assert_whole, random_tones

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize("constants", ["tight", "paper"])
@pytest.mark.parametrize(("bandwidth", "sparsity"), [(200, 2), (5000, 3), (60_000, 5)])
def test_each_tone_is_alone_on_over_two_thirds_of_the_moduli(bandwidth, sparsity, constants):
    """By brute force over every difference that two frequencies of the band can have."""
    vote = election(checked_settings(bandwidth, sparsity, "majority", constants=constants), False)
    moduli = np.array(vote.layout.moduli)
    most_shared = (np.arange(1, bandwidth)[:, None] % moduli == 0).sum(axis=1).max()
    assert 3 * (sparsity - 1) * most_shared < len(moduli)
    assert all(math.gcd(a, b) == 1 for a, b in combinations(vote.layout.moduli, 2))


@pytest.mark.parametrize("method", ["peel", "majority", "randomized", "dense"])
@pytest.mark.parametrize("certify", [True, False])
def test_a_plan_states_what_a_run_reads_and_survives_json(method, certify):
    plan, asked = Plan(10**5, 4, method=method, certify=certify), []
    sampler = as_sampler(*random_tones(10**5, 4))
    found = Plan.from_json(plan.to_json()).run(lambda grid: asked.append(grid) or sampler(grid))
    assert Plan.from_json(plan.to_json()) == plan
    assert set(asked) <= set(plan.grids)
    assert found.samples_read == sum(grid.length for grid in asked)
    assert found.samples_read >= plan.samples or method == "randomized"
    assert plan.memory > 0


@pytest.mark.parametrize("path", sorted(SAVED.glob("plan-*.json")), ids=lambda path: path.stem)
def test_a_saved_plan_opens_and_takes_streams_sampled_for_it(path):
    saved = json.loads(path.read_text())
    bandwidth, plan = saved["bandwidth"], Plan.from_json(path.read_bytes())
    assert plan.to_dict()["grids"] == saved["grids"]
    if saved["source"] == "sampler":
        tones = random_tones(bandwidth, saved["k"])
        grids = [Grid(grid["length"], grid["shift"], bandwidth) for grid in saved["grids"]]
        assert_whole(plan.run(as_streams(grids, as_sampler(*tones))), *tones)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format": 2}, "upgrade"), ({"grids": []}, "make the plan again"), ({"k": None}, "k must")],
)
def test_a_changed_plan_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Plan.from_json(json.dumps(Plan(10**6, 2).to_dict() | change))


def test_a_plan_whose_numbers_were_rewritten_as_floats_opens():
    plan = Plan(10**6, 2)
    assert Plan.from_json(json.dumps(json.loads(plan.to_json(), parse_int=float))) == plan


def test_a_result_keeps_the_fields_of_its_format():
    answer = sfft(Tones([7], [1j]), 1, bandwidth=10**6).to_dict()
    assert answer["format"] == 1
    assert answer["tones"] == [
        {"frequency": 7, "coefficient": {"re": pytest.approx(0), "im": pytest.approx(1)}}
    ]
    assert {
        "status",
        "error_bound",
        "samples_read",
        "method",
        "backend",
        "sparsity",
        "floor",
        "reason",
        "further_grids",
    } < set(answer)


def test_a_grid_states_its_instants():
    grid = Grid(5, 3, 100)
    np.testing.assert_allclose(grid.times, [0.03, 0.23, 0.43, 0.63, 0.83])
    np.testing.assert_allclose(np.exp(1j * grid.phases(-17)), np.exp(-34j * np.pi * grid.times))
