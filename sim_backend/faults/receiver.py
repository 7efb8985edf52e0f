"""One radio's receive faults."""

import numpy as np

from sim_backend.faults.mixer import FaultyMixer
from sim_backend.faults.schedule import RandomSteps
from sim_backend.faults.settings import ReceiveFaults


class FrontEnd:
    """What all the streams of a radio share: its mixer, and when its gain steps and loses."""

    def __init__(self, faults: ReceiveFaults, random: np.random.Generator, step_s: float) -> None:
        for_mixer, for_gain, for_losses = random.spawn(3)
        self.faults = faults
        self.mixer = FaultyMixer(faults, for_mixer, step_s)
        gain, losses = faults.gain_steps, faults.unmarked_losses
        self.gain_steps = RandomSteps(gain.interval_s, for_gain, gain.reach_steps) if gain else None
        self.losses = RandomSteps(losses.interval_s, for_losses) if losses else None
