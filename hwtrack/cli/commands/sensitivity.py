"""`hwtrack sensitivity`."""

from calibration.estimates import Estimate
from calibration.motion import GRAVITY_M_S2
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.motion import SensorFlags, simulated_motion
from hwtrack.cli.flags.source import Source, SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_json, print_table, say, warn
from hwtrack.report.facts import record_facts
from hwtrack.sources.acceleration_log import AccelerationLog
from hwtrack.sources.describing import record_json
from hwtrack.tracking.motion.model import MotionModel
from sim_backend.motion import SimulatedAccelerometer


def command(source: Source, sensor: SensorFlags, flags: SourceFlags, json: Json = False) -> None:
    """Estimate the crystal's sensitivity to acceleration, γ, from a shake recording.

    SOURCE is the link's phase while one of its radios is shaken, and --accelerometer that radio's
    acceleration. γ is revealed only along the directions that were shaken.
    """
    if sensor.accelerometer is None or sensor.accelerometer.startswith("zmq:"):
        raise ValueError("Give the CSV log of the shaken radio's sensor with --accelerometer.")
    from hwtrack.analysis.sensitivity.estimate import estimate_sensitivity

    if sensor.accelerometer == "sim":
        motion = simulated_motion(source)
        noise_m_s2 = motion.accelerometer.noise_m_s2
        record = read_record(source, flags)
        log = AccelerationLog(*SimulatedAccelerometer(motion, flags.seed).until(record.time_s[-1]))
    else:
        noise_m_s2 = MotionModel().noise_m_s2
        log = sensor.read_log()
        record = read_record(source, flags)
    noise_m_s2 = noise_m_s2 if sensor.noise_m_s2 is None else sensor.noise_m_s2
    found = estimate_sensitivity(record, log, noise_m_s2)
    if json:
        print_json(record_json(record) | found.to_json())
        return
    print_facts([*record_facts(record), ("Shake", f"{found.duration_s:.4g} s with readings")])
    say()
    along = [(f"axis {name}", gamma) for name, gamma in zip("xyz", found.axes, strict=False)]
    if None in found.axes:
        along += [(f"shake {_listed(c.axis, '.3f')}", c.sensitivity_s2_m) for c in found.shaken]
    rows = [(name, _shown(gamma, 1.0), _shown(gamma, GRAVITY_M_S2)) for name, gamma in along]
    print_table(("Along", "γ (s²/m), 68.3 %", "γ (per g)"), rows, text=1)
    if all(found.axes):
        values = tuple(gamma.value for gamma in found.axes if gamma)
        say(f"\nTo track with it: --sensitivity={_listed(values, '.4g')}")
    warn(found.warnings)


def _listed(values: tuple[float, ...], style: str) -> str:
    return ",".join(f"{value:z{style}}" for value in values)


def _shown(gamma: Estimate | None, scale: float) -> str:
    if gamma is None:
        return "not revealed"
    return f"{scale * gamma.value:.3e} ± {scale * (gamma.high - gamma.value):.1e}"
