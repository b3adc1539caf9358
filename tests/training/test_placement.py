"""Which worker gets which chunk."""

from hypothesis import given
from hypothesis import strategies as st

from solarboost_dist.cluster.batches import divide


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40), st.integers(1, 6))
def test_runs_cover_all_chunks_and_none_is_far_above_the_mean(sizes, workers):
    runs = divide(sizes, count := min(workers, len(sizes)))
    assert [chunk for run in runs for chunk in run] == list(range(len(sizes)))
    assert len(runs) == count and all(runs)
    assert max(sum(sizes[run.start : run.stop]) for run in runs) <= sum(sizes) / count + max(sizes)
