"""Choosing among a model's versions."""

from helpers import refused, run

import solarboost_dist as sb


def test_versions_are_listed_pinned_rolled_back_and_pruned(own):
    def current():
        return sb.info(own[1])["version"]

    for day in (22, 24, 26):
        sb.update(*own, until=f"2024-05-{day}")
    run("versions", "rollback", own[1])
    assert current() == 3
    run("versions", "pin", own[1], 1)
    assert sb.update(*own, until="2024-05-28") == 5 and current() == 1
    run("versions", "prune", own[1], "--keep", 2)
    assert list(sb.Versions(own[1]).list()["version"]) == [1, 4, 5]
    assert len(list((own[1] / "versions").iterdir())) == 3
    assert "has no version 2" in refused("versions", "pin", own[1], 2)
    assert "no version before" in refused("versions", "rollback", own[1])
    run("versions", "unpin", own[1])
    assert sb.update(*own) == current() == 6
    assert "update" in run("versions", "list", own[1]).stdout
