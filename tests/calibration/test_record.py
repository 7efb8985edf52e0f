import numpy as np
import pytest

from calibration.record import Origin, PhaseRecord
from drivers.findings import Finding, findings_of


def test_lists_and_breaks_in_any_order_make_a_proper_record():
    record = PhaseRecord([0, 1, 4, 9, 16, 25], "s", 1.0, breaks=[4, 0, 2, 2, 99])
    assert record.phase.dtype == np.float64
    assert record.segments() == [slice(0, 2), slice(2, 4), slice(4, 6)]


def test_a_masked_point_is_missing():
    assert PhaseRecord(np.ma.masked_equal([0.0, -999.0, 2.0], -999), "s", 1.0).missing == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"unit": "ns"}, "unit must be"),
        ({"phase": np.zeros((5, 2))}, "one series of real numbers"),
        ({"breaks": [1.5]}, "breaks must be"),
    ],
)
def test_what_is_no_record_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        PhaseRecord(**{"phase": np.zeros(5), "unit": "s", "period_s": 1.0} | change)


def test_its_findings_are_those_of_any_result():
    warnings = (Finding("gaps", "Some are missing."), "Stored without a code.")
    record = PhaseRecord(np.zeros(5), "s", 1.0, origin=Origin(warnings=warnings))
    assert record.findings == findings_of(warnings)
