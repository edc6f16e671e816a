"""Naming from element sets."""

from functools import cache

import numpy as np
from sgp4.api import WGS72, Satrec

from benchmarks.associations import Outcome, Scene
from benchmarks.catalog_days import Part, accuracy, gather
from boresight import process
from boresight.association.catalog import Catalog
from boresight.association.places import Allowance, near_places
from boresight.association.screening import VIEW
from boresight.association.tables import PLACE
from boresight.astro.propagation import coast
from boresight.batches import Unlabelled
from boresight.pipeline.stages.associate import AssociateStage
from boresight.records import SECOND_NS
from boresight.settings import Settings


@cache
def survey():
    """Two cameras that stare at much the same stretch of sky."""
    changes = {"duration_s": 120, "objects.count": 1500, "sensors.count": 2, "sensors.spacing_deg": 3}
    return Scene("survey", changes)


def named_from(entries):
    stage = AssociateStage(Settings(), {})
    stage.set_catalog(entries)
    return survey().associate(stage)


def moved(entry, object_id, along_m):
    """The same orbit, so far ahead."""
    old, satrec = entry.satrec, Satrec()
    epoch, anomaly = old.jdsatepoch - 2433281.5 + old.jdsatepochF, old.mo + along_m / (old.a * 6378135)
    elements = old.ecco, old.argpo, old.inclo, anomaly, old.no_kozai, old.nodeo
    satrec.sgp4init(WGS72, "i", 1, epoch, old.bstar, old.ndot, old.nddot, *elements)
    return entry._replace(object_id=object_id, satrec=satrec)


def longest_seen():
    track = max(named_from(survey().catalog).tracks.values(), key=lambda track: len(track.sightings))
    entries = list(survey().catalog)
    entry = next(entry for entry in entries if entry.object_id == track.name)
    entries.remove(entry)
    return track.object, entry, entries


def names_of(outcome, source):
    return [track.name for track in outcome.tracks.values() if track.object == source]


def test_objects_are_named_and_start_from_their_entries():
    outcome = named_from(survey().catalog)
    figures = outcome.figures()
    assert figures["named"] == figures["objects_tracked"] == len(outcome.tracks) >= 10
    assert figures["misnamed"] == figures["wrong_sightings"] == 0
    assert figures["sightings"] > 0.9 * figures["real_detections"]
    for cue in outcome.cues:
        track = outcome.tracks[outcome.names[cue["track"]]]
        assert outcome.names[cue["object"]] == track.name
        assert cue["time_ns"] <= track.sightings["time_ns"][0]
        variances, axes = np.linalg.eigh(cue["covariance"][:3, :3])
        assert variances[2] > 10 * variances[1]
        assert abs(axes[:, 2] @ cue["state"][3:]) > 0.99 * np.linalg.norm(cue["state"][3:])
    assert len(outcome.cues) == len(outcome.tracks)


def test_an_object_that_is_not_in_the_catalog_gets_no_name():
    source, _, others = longest_seen()
    assert names_of(named_from(others), source) == [None]


def test_two_entries_that_both_fit_name_nothing():
    source, entry, others = longest_seen()
    assert names_of(named_from([*others, entry, moved(entry, "99999", 100.0)]), source) == [None]


def test_a_neighbour_further_along_the_orbit_is_no_obstacle():
    source, entry, others = longest_seen()
    assert names_of(named_from([*others, moved(entry, "99999", 30e3), entry]), source) == [entry.object_id]


def test_a_stale_entry_still_names_its_object():
    source, entry, others = longest_seen()
    assert names_of(named_from([*others, moved(entry, entry.object_id, 25e3)]), source) == [entry.object_id]


def test_a_new_catalog_names_existing_tracks():
    scene, stage = survey(), AssociateStage(Settings(), {})
    before = stage.work(scene.select(0, 70), caught_up=True)
    stage.set_catalog(scene.catalog)
    after = [stage.work(scene.select(70, 75), caught_up=True), stage.work(Unlabelled(), True, flush=True)]
    unnamed, later = Outcome(scene, [before]).tracks, Outcome(scene, after).tracks
    carried = unnamed.keys() & later.keys()
    assert carried
    for name in carried:
        assert unnamed[name].name is None
        assert later[name].name == scene.object_ids[later[name].object]


def test_errors_grow_with_age_and_old_entries_are_left_out():
    catalog = Catalog(survey().catalog.entries[:1])
    epoch_ns, day_ns = catalog.entries[0].epoch_ns, 86_400 * SECOND_NS
    fresh, old = (np.trace(catalog.prior(0, epoch_ns + days * day_ns, False)[1]) for days in (0, 7))
    assert old > 16 * fresh
    assert np.isnan(catalog.near(epoch_ns + 40 * day_ns).places["state"]).all()


def test_the_coarse_screen_finds_every_entry_five_minutes_from_its_snapshot():
    catalog = Catalog(survey().catalog.entries[:200])
    snapshot = catalog.near(survey().start_ns)
    states = np.array([catalog.prior(index, snapshot.time_ns + 299 * SECOND_NS, False)[0] for index in range(200)])
    views = np.zeros(200, VIEW)
    up = states[:, :3] / np.linalg.norm(states[:, :3], axis=1, keepdims=True)
    views["vectors"] = np.stack([up, states[:, 3:] / 1e4, states[:, :3] - 1e4 * up, 0 * up], axis=1)
    time_ns = snapshot.time_ns + 299 * SECOND_NS
    found = [near_places(view, snapshot.places, time_ns, Allowance(0.0, 3e3))[1].tolist() for view in views[:, None]]
    assert found == [[index] for index in range(200)]


def test_the_coarse_screen_allows_for_being_late_and_not_for_being_as_far_aside():
    state, places = np.array([7e6, 0, 0, 0, 7546.0, 0]), np.zeros(3, PLACE)
    places["state"], places["along_m"], places["across_m"] = state, 2e5, 1e3
    coast(late := state[None].copy(), np.array([-20.0]))
    places["state"][1], places["state"][2, 2] = late[0], 1.5e5
    views = np.zeros(1, VIEW)
    views["vectors"] = [(1, 0, 0), state[3:] / 1e6, (6e6, 0, 0), (0, 0, 0)]
    assert near_places(views, places, 0, Allowance(1.0))[1].tolist() == [0, 1]
    assert near_places(views, places, 0, Allowance(1.0), but=np.array([0]))[1].tolist() == [1]


def test_a_named_track_takes_no_lone_detection_that_an_untracked_entry_may_be():
    objects = {"objects.count": 1, "objects.cluster_size": 1, "objects.catalog_age_s": 0}
    scene, confirmed = Scene("geo-catalog", objects | {"duration_s": 7 * 3600}), []
    (entry,) = scene.catalog
    for entries in ([entry], [entry, moved(entry, "99999", 5e3)]):
        stage = AssociateStage(Settings(), {})
        stage.set_catalog([entry])
        assert len(stage.work(scene.select(0, 2 * 3600), caught_up=True, flush=True)[0].sightings)
        stage.set_catalog(entries)
        later = stage.work(scene.select(2 * 3600, 7 * 3600), caught_up=True, flush=True)[0].sightings
        confirmed.append(later["confirmed"][:3].tolist())
    assert confirmed[0] == [1, 1, 1]
    assert not any(confirmed[1])


def test_tracks_that_would_need_an_excuse_do_not_crowd_out_an_entry(monkeypatch):
    monkeypatch.setattr("boresight.association.matching.CHOICES", 1)
    objects = {"objects.count": 1, "objects.cluster_size": 1, "objects.catalog_age_s": 0}
    scene, stage = Scene("geo-catalog", objects | {"duration_s": 7 * 3600}), AssociateStage(Settings(), {})
    (entry,) = scene.catalog
    stage.set_catalog([entry._replace(object_id="99999")])
    assert len(stage.work(scene.select(0, 2 * 3600), caught_up=True, flush=True)[0].sightings)
    # That track becomes a neighbour's, 120 km ahead, and the object itself now has only its entry.
    roster = stage._associator.roster
    for row in np.flatnonzero(roster.tables.filters["track"]).tolist():
        coast(roster.tables.filters["mean"][row : row + 1], np.array([40.0]))
        roster.place(row)
    stage.set_catalog([entry])
    later = stage.work(scene.select(2 * 3600, 7 * 3600), caught_up=True, flush=True)[0]
    assert {later.names[key] for key in later.sightings["object"].tolist()} == {entry.object_id}


def test_a_small_day_of_every_regime_is_named_and_a_swap_of_names_is_counted(tmp_path):
    folders = [Part(objects=50, cameras=2, revisit_s=12 * 3600).folder(tmp_path, 0)]
    inputs, catalog = gather(folders, tmp_path)
    tracks = process(inputs, tmp_path / "out", catalog=catalog).out / "tracks.jsonl"
    found = accuracy(folders, tracks.parent)
    assert found.wrong_names == 0 and found.visits_named > 0.9 and found.objects_named > 0.95
    assert 2.5 < found.median_nees < 8.0
    tracks.write_text(tracks.read_text().replace('"10001"', '"10002"'))
    assert accuracy(folders, tracks.parent).wrong_names == 1
