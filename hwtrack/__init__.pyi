# The public names. `__init__.py` reads this list, and loads each on first use.

from calibration.clock import ClockModel as ClockModel
from calibration.estimates import Estimate as Estimate
from calibration.estimates import NoiseFit as NoiseFit
from calibration.noise.best import ModelFit as ModelFit
from calibration.noise.model import NoiseModel as NoiseModel
from calibration.noise.model import Periodic as Periodic
from calibration.noise.model import flicker_frequency as flicker_frequency
from calibration.noise.model import flicker_phase as flicker_phase
from calibration.phase_filter import PhaseFilter as PhaseFilter
from calibration.profile import Profile as Profile
from calibration.record import PhaseRecord as PhaseRecord
from calibration.stability.deviation import Deviation as Deviation
from drivers.usrp.settings import ToneSettings as ToneSettings
from hwtrack.analysis.bench.hat import three_cornered_hat as three_cornered_hat
from hwtrack.analysis.characterization import characterize as characterize
from hwtrack.analysis.checking.check import check_tracking as check_tracking
from hwtrack.analysis.planning.asking import plan as plan
from hwtrack.analysis.sensitivity.estimate import estimate_sensitivity as estimate_sensitivity
from hwtrack.arrays.aided import AidedArrayTracker as AidedArrayTracker
from hwtrack.arrays.precoders import Steering as Steering
from hwtrack.arrays.precoders import beamform as beamform
from hwtrack.arrays.precoders import least_leakage as least_leakage
from hwtrack.arrays.precoders import zero_force as zero_force
from hwtrack.arrays.prediction import ArrayPrediction as ArrayPrediction
from hwtrack.arrays.riccati import strong_riccati as strong_riccati
from hwtrack.arrays.steady import array_steady_state as array_steady_state
from hwtrack.arrays.steady import large_array_covariance as large_array_covariance
from hwtrack.arrays.tracker import ArrayTracker as ArrayTracker
from hwtrack.closed_loop.loading import load_array_config as load_array_config
from hwtrack.closed_loop.run import run_array as run_array
from hwtrack.closed_loop.score import ArrayResult as ArrayResult
from hwtrack.notebook.records import deviation as deviation
from hwtrack.notebook.records import fit_noise as fit_noise
from hwtrack.notebook.records import load_record as load_record
from hwtrack.notebook.records import phase_noise as phase_noise
from hwtrack.notebook.tracking import track_source as track_source
from hwtrack.report.document import write_report as write_report
from hwtrack.sources.acceleration_log import AccelerationLog as AccelerationLog
from hwtrack.sources.acceleration_log import read_acceleration as read_acceleration
from hwtrack.sources.in_memory import extract as extract
from hwtrack.sources.options import SourceOptions as SourceOptions
from hwtrack.sources.periods import at_period as at_period
from hwtrack.sources.periods import in_common_bandwidth as in_common_bandwidth
from hwtrack.sources.profiles import load_profile as load_profile
from hwtrack.sources.profiles import save_profile as save_profile
from hwtrack.sources.radio_bench import BenchSettings as BenchSettings
from hwtrack.sources.stored_records import save_record as save_record
from hwtrack.tracking.motion.model import MotionModel as MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker as AidedTracker
from hwtrack.tracking.replay import track as track
from hwtrack.tracking.screening.screen import Screening as Screening
from hwtrack.tracking.screening.screen import screen as screen
from hwtrack.tracking.tracker import Tracker as Tracker
from hwtrack.tracking.unwrap import unwrap_phase as unwrap_phase

clean = screen

__version__: str
