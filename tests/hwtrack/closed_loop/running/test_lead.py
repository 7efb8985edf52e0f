import numpy as np
import pytest

from hwtrack.closed_loop.running.lead import LONGEST_LEAD_S, WRITING_S, LeadFinder


class Computer:
    """The nodes' turns come 2 ms apart, and each tenth 6 ms. Workers are 4 ms late at worst.

    Samples then take `way_s` to reach the radio.
    """

    def __init__(self, way_s):
        self.finder, self.way_s = LeadFinder(), way_s
        self.now_s, self.underflows = 0.0, 0

    def run(self, duration_s, is_steering=True):
        for pause_s in np.resize([0.002] * 9 + [0.006], round(duration_s / 0.0024)):
            self.turn(pause_s, is_steering)
        return self.finder.lead_s

    def turn(self, pause_s, is_steering=True):
        finder = self.finder
        self.underflows += 0.004 + self.way_s > finder.lead_s - WRITING_S
        self.underflows += pause_s > finder.lead_s + finder.reserve_s
        self.now_s += pause_s
        finder.turn(self.now_s, self.underflows, 0.004, is_steering)


def test_it_is_long_while_nodes_join_and_then_just_covers_the_workers():
    computer = Computer(way_s=0.001)
    assert computer.run(2, is_steering=False) >= 0.06
    assert 0.005 + WRITING_S < computer.run(2) < 0.008 + WRITING_S
    assert computer.underflows == 0


def test_a_pause_of_the_nodes_lengthens_the_reserve_and_not_the_lead():
    computer = Computer(way_s=0.001)
    lead_s = computer.run(3)
    computer.turn(0.15)
    assert computer.run(1) == lead_s
    computer.turn(0.15)
    assert computer.underflows == 1
    computer.run(11)
    assert computer.finder.reserve_s < 0.1


def test_one_long_stall_of_a_worker_is_soon_forgotten():
    computer = Computer(way_s=0.001)
    lead_s = computer.run(3)
    computer.underflows += 1
    computer.finder.turn(computer.now_s, computer.underflows, 0.1, True)
    assert computer.run(0.5) > 0.1
    assert computer.run(1) == lead_s


def test_it_backs_off_until_the_underflows_end():
    computer = Computer(way_s=0.012)
    assert 0.018 < computer.run(5) < 0.035
    before = computer.underflows
    computer.run(5)
    assert computer.underflows == before > 0


def test_it_has_a_limit():
    assert Computer(way_s=5).run(10) == pytest.approx(LONGEST_LEAD_S, rel=0.01)
