"""Saved plans open in every release, and are run from the grids that they carry."""

import json
from pathlib import Path

import numpy as np
import pytest

from primetone import Grid, InputError, Plan, Streams
from primetone.transform.plan import _fixed_grids, _saved
from truth import as_array, as_sampler, as_streams, assert_whole, random_tones

SAVED = sorted(Path(__file__).with_name("saved").glob("plan-*.json"))


def runs_of(grids, frequencies, coefficients):
    """Of an array that is never made whole."""
    n = grids[0].bandwidth
    places = [(grid.starts[:, None] + np.arange(grid.taps)).ravel() % n for grid in grids]
    runs = [
        np.exp(2j * np.pi * (np.outer(at, frequencies) % n) / n) @ coefficients for at in places
    ]
    return Streams(runs, [grid.shift for grid in grids], [grid.taps for grid in grids])


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_plan_opens_and_takes_streams_sampled_for_it(path, monkeypatch):
    saved = json.loads(path.read_text())
    if saved["format"] > 1:
        monkeypatch.setattr(_fixed_grids, "outline_of", None)
        monkeypatch.setattr(_saved, "outline_for", None)
    bandwidth, plan = saved["bandwidth"], Plan.from_json(path.read_bytes())
    assert plan.to_dict()["grids"] == saved["grids"]
    tones = random_tones(bandwidth, saved["k"])
    grids = [Grid(g["length"], g["shift"], bandwidth, g.get("taps", 0)) for g in saved["grids"]]
    while True:
        is_array = saved["source"] == "array"
        found = plan.run(
            runs_of(grids, *tones) if is_array else as_streams(grids, as_sampler(*tones))
        )
        if not (saved.get("adaptive") and found.further_grids):
            break
        grids += found.further_grids
    status = "certified" if saved["certify"] else "checked"
    assert_whole(found, *tones, 1e-7, "exact" if plan.method == "dense" else status)
    assert Plan.from_json(plan.to_json()) == plan


def test_a_plan_is_run_from_its_own_grids():
    """As another release's planner might have chosen them."""
    saved, asked = Plan(10**9, 3, certify=False).to_dict(), []
    lengths, shifts = [101, 103, 107, 109], [0, 1, 1000, 999_999]
    saved["route"]["stage"] |= {"lengths": lengths, "shifts": shifts}
    saved["grids"] = [{"length": q, "shift": shift} for q in lengths for shift in shifts]
    plan, sampler = Plan.from_json(json.dumps(saved)), as_sampler(*random_tones(10**9, 3))
    found = plan.run(lambda grid: asked.append(grid) or sampler(grid))
    assert_whole(found, *random_tones(10**9, 3), status="checked")
    assert [(grid.length, grid.shift) for grid in asked] == [
        (q, d) for q in lengths for d in shifts
    ]
    assert plan.samples == 4 * sum(lengths)


def test_a_plan_for_a_sampler_still_takes_an_array():
    plan, tones = Plan.from_json(Plan(2**18, 3).to_json()), random_tones(2**18, 3)
    assert_whole(plan.run(as_array(2**18, *tones)), *tones, 1e-7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 3}, "upgrade"),
        ({"grids": []}, "make the plan again"),
        ({"k": None}, "k must"),
        ({"adaptive": "yes"}, "adaptive must"),
        ({"route": {}}, "lacks 'stage'"),
        ({"route": []}, "not a saved plan"),
    ],
)
def test_a_changed_plan_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Plan.from_json(json.dumps(Plan(10**6, 2).to_dict() | change))


@pytest.mark.parametrize(
    ("method", "part", "change", "cause"),
    [
        ("peel", "stage", {"lengths": [11, 11, 13]}, "must all differ"),
        ("peel", "stage", {"lengths": [2**31 - 1, 2**31 - 19]}, "max_samples"),
        ("peel", "stage", {"lengths": [11, 13, 17]}, "not those of its route"),
        ("peel", "stage", {"shifts": [0, 5]}, "rise from 0, 1"),
        ("peel", "stage", {"taps": 16}, "taps"),
        ("peel", "certificate", {"primes": 10**8}, "max_samples"),
        ("majority", "vote", {"moduli": [9, 21, 23]}, "coprime"),
        ("majority", "vote", {"quorum": 1}, "quorum"),
    ],
)
def test_a_route_that_cannot_be_run_is_refused(method, part, change, cause):
    saved = Plan(10**6, 2, method=method).to_dict()
    saved["route"][part] |= change
    with pytest.raises(InputError, match=cause):
        Plan.from_json(json.dumps(saved))


def test_a_plan_whose_numbers_were_rewritten_as_floats_opens():
    plan = Plan(10**6, 2)
    assert Plan.from_json(json.dumps(json.loads(plan.to_json(), parse_int=float))) == plan
