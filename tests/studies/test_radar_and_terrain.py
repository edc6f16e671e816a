import pytest

from boresight.studies import radar, terrain
from boresight.studies.radar import printed
from boresight.studies.trials import open_trials


def conduct(study, runs, **changes):
    with open_trials(seed=0, runs=runs, cores=1) as trials:
        return study.conduct({**study.settings, **changes}, trials)


def short(findings):
    return [claim for claim in findings.claims if not claim.holds]


def test_the_radar_papers_costs_are_those_of_its_equation():
    (table,) = printed.examples().tables
    assert [row[-1] for row in table.rows if row[1] == "ours"] == pytest.approx([190000, 145000, 190000, 190000])


def test_the_radar_claims_hold():
    assert short(conduct(radar.STUDY, 60, steps=12, points=10)) == []


def test_a_claim_falls_short_where_it_is_untrue():
    found = conduct(radar.STUDY, 60, steps=12, points=1, range_bias_m=0.01)
    assert "A Kalman filter that ignores the bias is overconfident." in [claim.statement for claim in short(found)]


def test_the_terrain_orderings_hold_or_are_too_close_to_settle():
    findings = conduct(terrain.STUDY, 50)
    assert [claim for claim in short(findings) if "too close" not in claim.reason] == []
    assert len(short(findings)) <= 2
