import numpy as np
import pytest

from hwtrack.closed_loop.running.lead import LONGEST_LEAD_S, LeadFinder


class Computer:
    """Its turns come 2 ms apart, and each tenth 6 ms. Samples take `way_s` to reach the radio."""

    def __init__(self, way_s):
        self.finder, self.way_s = LeadFinder(), way_s
        self.now_s, self.underflows = 0.0, 0

    def run(self, duration_s, is_steering=True):
        for pause_s in np.resize([0.002] * 9 + [0.006], round(duration_s / 0.0024)):
            self.underflows += pause_s + self.way_s > self.finder.lead_s
            self.now_s += pause_s
            self.finder.turn(self.now_s, self.underflows, is_steering)
        return self.finder.lead_s


def test_it_is_long_while_nodes_join_and_then_just_covers_the_pauses():
    computer = Computer(way_s=0.001)
    assert computer.run(2, is_steering=False) >= 0.06
    assert computer.run(2) == pytest.approx(0.010)
    assert computer.underflows == 0


def test_it_backs_off_until_the_underflows_end():
    computer = Computer(way_s=0.012)
    assert 0.018 < computer.run(5) < 0.035
    before = computer.underflows
    computer.run(5)
    assert computer.underflows == before > 0


def test_it_has_a_limit():
    assert Computer(way_s=5).run(10) == pytest.approx(LONGEST_LEAD_S, rel=0.01)
