"""An operator's merge, in association."""

import pytest

from boresight.batches import Messages
from boresight.orders import Order
from boresight.pipeline.chain import Chain
from boresight.records import key_of
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate


@pytest.fixture(scope="module")
def stretches():
    changes = {"duration_s": 600, "gravity_degree": 20, "sensors.field_deg": 2, "objects.labelled": False}
    return [messages for messages, _ in batches(simulate("pair", changes))]


@pytest.mark.parametrize(("into", "moved_birth_s"), [("known", 0), ("trk.7", 0), ("known", 3600)])
def test_later_sightings_go_to_the_other_track_unless_the_id_has_changed_hands(stretches, into, moved_birth_s):
    chain = Chain(Settings())
    first = chain.work(stretches[0], flush=True).results[2].tracks
    born_ns = chain._associate.birth_of("trk.1") + moved_birth_s * 10**9
    chain.orders.append(Order("merge", "trk.1", int(first["time_ns"][-1]), into=into, born_ns=born_ns))
    (event,) = chain.work(Messages()).results[1].events
    later = chain.work(stretches[1], flush=True).results[2].tracks
    assert len(later) > 100
    assert event["kind"] == ("order_skipped" if moved_birth_s else "track_merged")
    assert set(later["track"].tolist()) == {key_of("trk.1" if moved_birth_s else into)}
