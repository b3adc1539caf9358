"""Which character lies between the columns."""

import pytest

from solarboost_dist.ingestion.tabular.text import find_separator


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        (
            'time,area,kind,MW\n2024-06-13 00:00,"BZN|DE-LU",Solar,4\n2024-06-13 01:00,BZN|DE-LU,Solar,5\n',
            ",",
        ),
        ("time|a|b\n2024-06-13 00:00|1,5|2,5\n2024-06-13 01:00|1,5|2,5\n", "|"),
        ("2024-06-13 00:00|1,5|2,5\n2024-06-13 01:00|1,5|2,5\n", "|"),
    ],
)
def test_a_bar_inside_a_name_is_no_separator(text, separator):
    assert find_separator(text, None) == separator
