"""`k` as an upper bound: `dynamic_range`, the cost of spare room, and what auto may spend."""

import json
import warnings

import numpy as np
import pytest

import primetone
import primetone_client
from hard_signals import recording
from truth import as_array, as_sampler, as_streams, assert_whole, complex_noise, random_tones
from upper_bound import falling, integers, square, tones

LENGTH = 2**20
TONES = random_tones(LENGTH, 20)


@pytest.fixture(scope="module")
def noisy():
    return as_array(LENGTH, *TONES, noise=0.2)


def assert_true_to_depth(found, x, depth_db):
    spectrum = np.fft.fft(x, norm="forward")
    depth = abs(spectrum).max() * 10 ** (-depth_db / 20)
    assert abs(np.delete(spectrum, found.frequencies)).max() < depth
    spectrum[found.frequencies] -= found.coefficients
    if found.status == "certified":
        assert abs(spectrum).max() <= found.error_bound <= 1.02 * depth


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, "certified"),
        ({"certify": False}, "checked"),
        ({"method": "dense"}, "exact"),
        ({"scan": True, "dynamic_range": 15}, "certified"),
    ],
)
def test_fewer_than_k_tones_come_back_from_noise(noisy, options, status):
    options = {"dynamic_range": 20} | options
    found = primetone.sfft(noisy, 25, **options)
    assert (found.status, sorted(found.frequencies)) == (status, sorted(TONES[0]))
    assert_true_to_depth(found, noisy, options["dynamic_range"])


def test_without_it_all_k_are_sought(noisy):
    found = primetone.sfft(noisy, 25)
    assert (found.status, len(found.frequencies)) == ("exact", 25)
    assert LENGTH < found.samples_read < 1.3 * LENGTH


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("method", ["peel", "dense"])
def test_tones_on_both_sides_of_the_depth(method, certify):
    sizes = np.logspace(0, -3, 20)
    x = as_array(2**17, random_tones(2**17, 20)[0], sizes, noise=0.02)
    for depth_db in (10, 25, 40):
        found = primetone.sfft(x, 24, method=method, certify=certify, dynamic_range=depth_db)
        assert found.status != "unverified"
        assert_true_to_depth(found, x, depth_db)


@pytest.mark.parametrize("method", ["peel", "majority", "randomized"])
@pytest.mark.parametrize("certify", [True, False])
def test_a_depth_that_cannot_be_reached_is_not_claimed(method, certify):
    signal = primetone.Tones([5, -(10**8)], [1, 0.5], noise=1e-3)
    plan = {"method": method, "certify": certify, "max_samples": 10**6, "adaptive": True}
    near, far = (primetone.Plan(2**30, 3, dynamic_range=db, **plan).run(signal) for db in (30, 140))
    assert (near.reason, near.frequencies.tolist()) == (None, [5, -(10**8)])
    assert far.status == "unverified"
    assert "dynamic_range" in far.reason or "max_samples" in far.reason


def test_the_dense_route_keeps_a_tone_at_the_very_depth():
    found = primetone.sfft(as_array(256, [3, 9, 20], [1, 0.1, 0.099]), 5, dynamic_range=20)
    assert (found.frequencies.tolist(), found.floor) == ([3, 9], pytest.approx(0.1))


def test_integers_are_read_in_part():
    x = integers(LENGTH, np.random.default_rng(0), 20, "i2")
    found = primetone.sfft(x, 21, dynamic_range=60)
    assert (found.status, len(found.frequencies)) == ("certified", 20)
    assert found.samples_read < LENGTH / 3
    assert_true_to_depth(found, x, 60)


@pytest.mark.parametrize("value", [0, -20, np.nan, np.inf, "20", True, [20]])
def test_a_bad_depth_is_named(value):
    with pytest.raises(primetone.InputError, match="dynamic_range must"):
        primetone.sfft(np.ones(8), 1, dynamic_range=value)


def test_a_plan_keeps_its_depth_and_its_grids(noisy, run):
    options = {"source": "array", "adaptive": True}
    plain, deep = (primetone.Plan(LENGTH, 25, dynamic_range=db, **options) for db in (None, 20))
    assert "dynamic_range" not in plain.to_dict()
    assert deep.to_dict() == plain.to_dict() | {"dynamic_range": 20}
    opened = primetone.Plan.from_json(deep.to_json())
    assert opened == deep != plain
    assert [len(found.frequencies) for found in opened.run_many([noisy, -noisy])] == [20, 20]
    flags = "--source", "array", "--adaptive", "--dynamic-range", 20, "--json"
    assert json.loads(run("plan", "--bandwidth", LENGTH, "-k", 25, *flags).out) == deep.to_dict()


def test_the_routes_and_the_sdk(noisy, server):
    def sampler(grid):
        return as_sampler([7, 99], [1, 2])(grid) + complex_noise(grid.length, 0.01, grid.shift)

    with primetone_client.Client(server.url) as client:
        found = client.sfft(noisy, 25, certify=False, dynamic_range=20)
        assert (found.status, sorted(found.frequencies)) == ("checked", sorted(TONES[0]))
        found = client.sfft(sampler, 3, bandwidth=2**40, dynamic_range=30)
        assert (found.status, found.frequencies.tolist()) == ("certified", [99, 7])
        assert client.plan(2**40, 3, dynamic_range=30).to_dict()["dynamic_range"] == 30
    short = as_array(256, [3], [1], noise=0.01).tobytes()
    headers = {"Content-Type": "application/octet-stream"}
    answer = server.http.post(
        "/v1/transform?k=9&dynamic_range=20&dtype=complex128", content=short, headers=headers
    )
    assert [tone["frequency"] for tone in answer.json()["tones"]] == [3]


@pytest.mark.parametrize("k", [1, 10, 50, 300])
def test_auto_reads_little_before_it_finishes_densely(k):
    rng, length = np.random.default_rng(k), 2**18
    for x in (
        *(tones(length, rng, 850), tones(length, rng, 20, 20), tones(length, rng, 3, None, 0.3)),
        *(falling(length, rng, 1), square(length, rng, 1001), integers(length, rng, 20, "i2")),
    ):
        for certify in (True, False):
            found = primetone.sfft(x, k, certify=certify)
            assert found.status != "unverified"
            assert found.samples_read < 1.4 * length


def test_samples_read_counts_every_read():
    found = primetone.sfft(as_array(4096, [5], [1]), 40, method="peel")
    assert found.status == "certified"
    assert found.samples_read > 10 * 4096


def test_an_array_is_scanned_where_that_costs_less_than_the_grids():
    few = random_tones(LENGTH, 3)
    x = as_array(LENGTH, *few)
    assert_whole(found := primetone.sfft(x, 100), *few, 1e-7)
    assert (found.samples_read, found.sparsity) == (LENGTH, 100)
    x[777_001] += 1
    assert [warning.code for warning in primetone.sfft(x, 100).warnings] == ["outliers"]


@pytest.mark.parametrize(("count", "k", "most"), [(20, 25, 20_000), (100, 140, 600_000)])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_spare_room_costs_grids_for_twice_its_places(count, k, most, noise):
    some = random_tones(2**40, count)
    signal = primetone.Tones(*some, noise=noise)
    found = primetone.sfft(signal, k, bandwidth=2**40, dynamic_range=30)
    assert_whole(found, *some, noise + 1e-9)
    assert found.samples_read < most + 5000 < 0.6 * primetone.Plan(2**40, k).samples


def test_a_sampler_is_warned_before_it_takes_millions_of_samples(server):
    terms, asked = dict.fromkeys(random_tones(2**40, 10)[0].tolist(), 1.0), []
    sampler = recording(terms, asked)
    with warnings.catch_warnings(), primetone_client.Client(server.url) as client:
        warnings.simplefilter("error")
        for sfft in (primetone.sfft, client.sfft):
            with pytest.raises(
                RuntimeWarning, match=r"the 10 .*million.*to 10 would save"
            ) as raised:
                sfft(sampler, 200, bandwidth=2**40)
            assert raised.value.args[0].code == "spare_room"
        assert sum(grid.length for grid in asked) < 10_000
        assert primetone.sfft(sampler, 12, bandwidth=2**40).warnings == ()
    with pytest.warns(RuntimeWarning) as told:
        found = primetone.sfft(sampler, 200, bandwidth=2**40)
    assert (found.status, found.warnings) == ("certified", (str(told[0].message),))
    assert (len(told), told[0].filename) == (1, __file__)

    plan = primetone.Plan(2**40, 200, adaptive=True)
    first = plan.run(as_streams(plan.grids, sampler))
    assert first.warnings == found.warnings
    assert sum(grid.length for grid in first.further_grids) > 10**6
