from tests.support.papers import points_in, reproduce_in_small

SWEEPS = {
    "cache": {"cache": ["2KiB", "4KiB"]},
    "neighbours": {"topology.nearest": [2, 12]},
}


def shrink(name):
    sweep = {**SWEEPS.get(name, {}), "policy.period": [2 * 86400]}
    return {"workload": {"daily": {"requests": 300}}, "seeds": [1], "sweep": sweep}


def test_it_draws_both_figures_and_judges_each_form(tmp_path):
    exhibits = reproduce_in_small("macocache", tmp_path, shrink)
    assert list(exhibits) == ["Fig. 9", "Fig. 10", "Added table 1", "Added table 2", "Added table 3"]
    for number in "Fig. 9", "Fig. 10":
        assert list(exhibits[number]["claims"][0]["findings"]) == [
            "as published",
            "repaired",
            "trivial policy",
        ]
    points = points_in(tmp_path, "fig-9")
    assert {float(point["x"]) for point in points} == {2, 4}

    # A margin is a share of MacoCache's own value.
    latency = {p["label"]: float(p["y"]) for p in points if p["y_title"] == "Latency" and float(p["x"]) == 2}
    margin = 100 * (latency["lfu-history"] / latency["macocache-repaired"] - 1)
    claims = {claim["claim"]: claim["findings"] for claim in exhibits["Fig. 9"]["claims"]}
    assert claims["At 2%, 73% less latency than LFU"]["repaired"]["measured"] == f"{margin:+.1f}%"
