"""Which worker gets which chunk."""

from hypothesis import given
from hypothesis import strategies as st

from solarboost_dist.training.placement import balance


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40), st.integers(1, 6))
def test_workers_loads_differ_by_at_most_one_chunk(sizes, workers):
    placement = balance(sizes, list("abcdef"[:workers]))
    loads = [sum(sizes[c] + 1 for c in chunks) for chunks in placement.values()]
    assert sorted(sum(placement.values(), [])) == list(range(len(sizes)))
    assert len(placement) == min(workers, len(sizes))
    assert max(loads) - min(loads) <= max(sizes) + 1
