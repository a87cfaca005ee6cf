from pathlib import Path


def test_a_real_feed_improves_a_plant_that_chose_no_weight(shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks import weather

    output, light = (days[:180] for days in weather.read_plant(shared, 2))
    scores = weather.compare(output, light, weather.feed_of(output, light), rivals={})
    means = scores.groupby("method").mean()
    assert means.loss["forecaster"] < 0.9 * means.loss["no feed"]
    assert 0.75 < means.in_band["forecaster"] < 0.9
    # Trusting the feed too soon would lose what the meter has just shown.
    this_hour = scores[scores.lead == 0].groupby("method").loss.mean()
    assert this_hour["forecaster"] < this_hour["no feed"]
