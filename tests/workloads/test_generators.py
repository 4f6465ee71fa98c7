import numpy as np
import pytest

from harness.simulation import build
from orchestrator.errors import InputError

SOURCES = [
    {"zipf": {}},
    {"zipf": {"taste": "50%", "plateau": 5}},
    {"zipf": {"drift": 7000, "taste": 0.2}},
    {"daily": {"taste": 0.3}},
    {"vehicles": {"dwell": "1s"}},
]


def sized(source, **options):
    return {name: {**keys, **options} for name, keys in source.items()}


def favourites(objects, count=10):
    return set(np.argsort(-np.bincount(objects))[:count])


@pytest.mark.parametrize("source", SOURCES)
def test_requests_follow_the_stated_popularity(source):
    workload = build(sized(source, objects=300, requests=100_000))
    seen = np.zeros((3, 300))
    np.add.at(seen, (workload.homes, workload.objects), 1)
    expected = workload.popularity * len(workload)
    assert workload.popularity.sum() == pytest.approx(1)
    assert np.mean((seen - expected) ** 2 / expected) < 1.2  # chi-square for each degree of freedom


@pytest.mark.parametrize("objects", [1, 2, 129])
@pytest.mark.parametrize("source", SOURCES)
def test_the_columns_are_well_formed_and_seeded(source, objects):
    first, again, other = (
        build(sized(source, objects=objects, requests=200), seed=seed) for seed in (1, 1, 2)
    )
    assert first.times[0] == 0 and (np.diff(first.times) >= 0).all()
    assert (first.objects.dtype, first.homes.dtype, first.sizes.dtype) == (np.int32, np.int16, np.int64)
    assert (first.objects == again.objects).all() and (first.times == again.times).all()
    assert (first.times != other.times).any()


def test_mandelbrot_zipf_has_its_formula():
    weights = (np.arange(1, 101) + 10.0) ** -0.73
    popularity = build({"zipf": {"objects": 100, "alpha": 0.73, "plateau": 10}}).popularity.sum(axis=0)
    assert np.sort(popularity)[::-1] == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize(("taste", "shared"), [(0, 3), (1, 0)])
def test_taste_separates_the_nodes(taste, shared):
    workload = build({"zipf": {"taste": taste, "requests": 20_000}})
    first, second = (favourites(workload.objects[workload.homes == node], 3) for node in (0, 1))
    assert len(first & second) == shared


def test_drift_replaces_the_favourites_gradually():
    objects = build({"zipf": {"drift": 80_000, "alpha": 1.2, "requests": "100k"}}).objects
    start, halfway, end = (favourites(objects[at : at + 4000]) for at in (0, 50_000, 90_000))
    assert 0 < len(start & halfway) < 9 and not start & end


@pytest.mark.parametrize(
    ("kinds", "low", "high"),
    [
        ({"fading": 0, "burst": 0}, 0.13, 0.2),
        ({"fading": 1, "burst": 0}, 0.4, 0.6),
        ({"fading": 0, "burst": 1}, 0.99, 1),
    ],
)
def test_an_objects_busiest_two_days_tell_its_kind(kinds, low, high):
    hours = np.bincount(
        (build({"daily": {"objects": 1, "requests": 20_000, **kinds}}).times // 3600).astype(int),
        minlength=336,
    )
    assert low < np.convolve(np.tile(hours, 2), np.ones(48)).max() / 20_000 <= high


def test_days_have_busy_hours_and_busy_places():
    workload = build({"daily": {"requests": 50_000, "day": "24s"}}, nodes=8)
    loads = np.bincount(workload.homes)
    by_hour = np.bincount(workload.times[workload.homes == loads.argmax()].astype(int) % 24)
    assert by_hour.max() > 2 * by_hour.min() and loads.max() > 1.5 * loads.min()
    assert 13 * 24 < workload.times[-1] <= 14 * 24


def test_a_vehicle_passes_the_cells_in_order():
    workload = build({"vehicles": {"count": 1, "dwell": "2s"}}, nodes=5)
    moves = np.flatnonzero(np.diff(workload.homes))
    assert set(np.diff(workload.homes)[moves] % 5) in ({1}, {4})
    assert 2 / 1.5 <= np.diff(workload.times[moves]).mean() <= 2 / 0.5


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        ({}, {1024}),
        ({"size": "2kB"}, {2000}),
        ({"size": [1, 3]}, {1, 2, 3}),
        ({"size": ["1kB", "3.5kB"], "size_step": "1kB"}, {1000, 2000, 3000}),
    ],
)
def test_sizes_leave_the_requests_alone(keys, sizes):
    workload = build({"zipf": keys})
    assert set(workload.sizes) == sizes
    assert (workload.objects == build({"zipf": None}).objects).all()


def test_cutting_sampling_and_scaling():
    whole = build({"zipf": {}})
    cut = build({"zipf": {}, "start": "10s", "end": "20s", "scale": 0.0001})
    assert (cut.objects == whole.objects[(whole.times >= 10) & (whole.times < 20)]).all()
    assert cut.times[0] == 0 and set(cut.sizes) == {1}
    half, tenth = (build({"zipf": {}, "sample": share}).objects for share in ("50%", "10%"))
    assert (tenth == whole.objects[np.isin(whole.objects, tenth)]).all() and set(tenth) < set(half)
    assert len(set(half)) / len(set(whole.objects)) == pytest.approx(0.5, abs=0.05)
    assert (build({"zipf": {}, "sample": "10%", "limit": 7}).objects == tenth[:7]).all()
    with pytest.raises(InputError, match="leave none of its 5,000 requests"):
        build({"zipf": {}, "start": "1d"})
