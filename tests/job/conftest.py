import pytest


@pytest.fixture
def job(own, tmp_path):
    """Writes a job file for the trained model, whose readings end on 2024-05-20."""

    def write(rest="", retrain=1000, **limits):
        limits = {"retrain_days": retrain, "model_warn_days": 50} | limits
        lines = "".join(f"{key} = {value}\n" for key, value in limits.items())
        (tmp_path / "job.toml").write_text(
            f'store = "store"\nmodel = "model"\nout = "out"\n{rest}\n[limits]\n{lines}'
        )
        return ["job", tmp_path / "job.toml", "--now"]

    return write
