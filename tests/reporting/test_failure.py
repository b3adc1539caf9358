"""Marking a page with a failed run."""

import re

import pytest

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.reporting.failure import mark_failed
from solarboost_dist.reporting.page import check_replaceable
from solarboost_dist.storage import Location
from solarboost_dist.times import DAY, HOUR, instant

ZONE = "Europe/Rome"
ISSUED = instant("2024-04-07T09:00:20", ZONE)
SCRIPTS = """<script id="data" type="application/json">{}</script>
<script>"<h1></h1><main><title></title></head>"</script></body></html>"""
# The outline of a page from the releases whose pages had no notices.
EARLIER_PAGE = f"""<!doctype html>
<html lang="en"><head><meta name="generator" content="solarboost-dist 0.1.0">
<title>Solar forecast, Monday, 8 April 2024</title>
<style></style>
</head>
<body><header><div>
    <h1>Solar forecast <span>Monday, 8 April 2024</span></h1>
    <p>Times in Europe/Rome · written 2024-04-07 09:00 · model version 1, trained through 2024-03-31</p>
</div></header>
<main>
  <ul class="warnings" role="alert"><li>[model-old] stale</li></ul>
  <noscript><p class="warnings">The charts need JavaScript.</p></noscript>
</main>
{SCRIPTS}"""


@pytest.fixture
def out(tmp_path):
    return Location.of(tmp_path / "report.html")


def words(out, tag):
    inner = re.search(f"<{tag}\\b[^>]*>(.*?)</{tag}>", out.read().decode(), re.DOTALL)[1]
    return " ".join(re.sub("<[^>]*>", "", inner).split())


@pytest.mark.parametrize("last_issued", [ISSUED, None])
def test_each_failure_replaces_the_one_before(out, last_issued):
    out.write(EARLIER_PAGE.encode())
    mark_failed(out, "[first] </h1> \\1", ISSUED + DAY, ZONE, last_issued, [f"w{i} </div>" for i in range(9)])
    assert "[first] &lt;/h1&gt; \\1" in words(out, "h1") and "stale" not in words(out, "main")
    assert all(f"w{i} &lt;/div&gt;" in words(out, "main") for i in range(9))
    mark_failed(out, "[second] b", ISSUED + 3 * DAY, ZONE, last_issued, [])
    assert words(out, "h1") == (
        "The run failed at 2024-04-10 09:00 [second] b The forecast below is 3 days old: "
        "it was issued at 2024-04-07 09:00, for Monday, 8 April 2024."
    )
    assert words(out, "title").startswith("RUN FAILED at 2024-04-10 09:00: [second] b")
    assert words(out, "main") == "The charts need JavaScript."
    text = out.read().decode()
    assert text.endswith(SCRIPTS) and text.count('id="notices"') == 1 and "[first]" not in text


def test_a_page_that_was_not_written_is_older_than_the_last_forecast(out):
    out.write(EARLIER_PAGE.encode())
    mark_failed(out, "[report-failed] disk full", ISSUED + DAY, ZONE, ISSUED + DAY, [])
    assert "below is 24 hours old" in words(out, "h1")
    assert "A newer forecast was issued at 2024-04-08 09:00, but is not on this page." in words(out, "h1")


def test_without_a_page_a_small_one_is_written(out):
    mark_failed(out, "[first]", ISSUED, ZONE, None, ["one"])
    assert words(out, "h1") == "The run failed at 2024-04-07 09:00 [first] There is no forecast to show here."
    what = f"[second] {'long ' * 100}end \udcff"
    mark_failed(out, what, ISSUED + HOUR, ZONE, ISSUED, [])
    assert "The last one is 1 hour old" in words(out, "h1") and "end" not in words(out, "h1")
    assert "end \\udcff" in words(out, "main") and "[first]" not in out.read().decode()
    check_replaceable(out)


def test_other_files_are_left_alone(out):
    out.write(b"<html><h1>mine</h1></html>")
    with pytest.raises(SolarBoostError, match="something else than a report"):
        mark_failed(out, "[first]", ISSUED, ZONE, None, [])
    assert out.read() == b"<html><h1>mine</h1></html>"
