"""Plans, and the grids that they promise."""

import math
from itertools import combinations

import numpy as np
import pytest

from primetone import Grid, Plan, Tones, sfft
from primetone.transform.plan._majority_grids import election
from primetone.transform.plan._settings import checked_settings
from truth import as_sampler, random_tones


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
