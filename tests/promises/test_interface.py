import pytest

from promises.collect import broken, collect, recorded


@pytest.mark.slow
def test_all_that_a_release_offered_is_still_there(tmp_path):
    """If this fails, bring back the old name beside the new one. Never edit the list to pass."""
    faults = broken(recorded(), collect(tmp_path))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("today", "faults"),
    [
        ({"f", "f keyword a", "f keyword b", "g", "g requires a"}, []),
        ({"f", "f requires a"}, ["gone: f keyword a"]),
        ({"f", "f keyword a", "f requires a", "f requires b"}, ["new: f requires b"]),
    ],
)
def test_offers_may_only_grow_and_demands_only_shrink(today, faults):
    assert broken({"f", "f keyword a", "f requires a"}, today) == faults
