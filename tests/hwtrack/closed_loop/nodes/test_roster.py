from hwtrack.closed_loop.messages import (
    Forecast,
    ReceiverHealth,
    Soundings,
    TransmitterHealth,
    Weights,
)
from hwtrack.closed_loop.nodes.roster import Roster
from tests.support.loop import small_config


def master(boot, count):
    return ReceiverHealth(sender="rx1", boot=boot, count=count, epoch=boot, joined=True)


def test_an_overtaken_message_does_not_replace_a_newer_one():
    roster = Roster(small_config())
    assert roster.admit(master(7, 2), 0.0)
    assert roster.admit(master(7, 1), 0.1)
    assert roster.latest("rx1", ReceiverHealth, 0.0).count == 2
    assert roster.latest("rx1", ReceiverHealth, 0.05) is None


def test_a_restart_of_the_master_voids_everything_from_before():
    roster = Roster(small_config())
    sending = TransmitterHealth(sender="tx1", boot=3, count=1, epoch=7, tuning=5)
    roster.admit(master(7, 900), 0.0)
    assert roster.admit(sending, 0.0)
    assert roster.admit(master(8, 1), 1.0)
    assert not roster.admit(master(7, 901), 1.1)
    assert not roster.admit(sending, 1.1)
    assert roster.epoch == 8
    assert roster.latest("tx1", TransmitterHealth, 0.0) is None


def test_messages_of_another_array_are_counted_and_dropped():
    roster, stamp = Roster(small_config()), {"boot": 1, "count": 1, "epoch": 1}
    grids = dict.fromkeys(["phase_rad", "sd_rad", "error_rad", "error_sd_rad"], ((0.0,),))
    strangers = [
        ReceiverHealth(sender="elsewhere", joined=True, **stamp),
        ReceiverHealth(sender="rx1", joined=True, gains=(1.0,), **stamp),
        TransmitterHealth(sender="rx1", **stamp),
        Soundings(sender="rx1", frame=1, links=[], **stamp),
        Weights(sender="rx1", time_s=0.0, weights=[None], **stamp),
        Forecast(sender="rx1", time_s=0.0, **grids, **stamp),
    ]
    assert not any(roster.admit(message, 0.0) for message in strangers)
    assert (roster.misfits, roster.epoch) == (len(strangers), 0)
