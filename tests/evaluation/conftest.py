import pytest


@pytest.fixture
def on_workers(client):
    """Runs `change(monkeypatch, notes)` on each worker. That returns a function which collects the notes."""

    def start(change, dask_worker):
        dask_worker.patch, dask_worker.notes = pytest.MonkeyPatch(), []
        change(dask_worker.patch, dask_worker.notes)

    def apply(change):
        client.run(start, change)
        return lambda: sum(client.run(lambda dask_worker: dask_worker.notes).values(), [])

    yield apply
    client.run(lambda dask_worker: dask_worker.patch.undo())
