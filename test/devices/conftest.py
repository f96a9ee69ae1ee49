"""Mock receivers with a device on their port."""

import pytest


@pytest.fixture
def rig(tmp_path):
    """Give a maker of rigs. A model with two antennas has both in use; the line is fast enough."""
    pytest.importorskip("serial")
    from support.factory.bench import Rig

    made = []

    def rig(model, port, mock=None, **settings):
        topics = ("a", "b")[: model.ANTENNAS]
        settings = {"topics": topics, "baud_rate": 460_800, **settings}
        receiver = model(port, tuple(range(len(settings["topics"]))), **mock or {})
        made.append(Rig(receiver, tmp_path / f"gnss{len(made)}", **settings))
        return made[-1]

    yield rig
    for each in made:
        each.close()
