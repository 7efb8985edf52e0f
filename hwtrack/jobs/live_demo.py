"""The live demo: a simulated array, in real time, on the dashboard."""

import logging
import math
from collections import deque
from collections.abc import Iterable

from hwtrack.closed_loop.config import (
    ArrayConfig,
    Clock,
    Payload,
    Receiver,
    Sounding,
    Transmitter,
)
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.score import ArrayResult
from hwtrack.closed_loop.simulation import ChannelMatrix, SimulatedNode, Simulation
from hwtrack.dashboard.browser import open_in_browser
from hwtrack.dashboard.server import Dashboard
from hwtrack.runtime.messaging.array_status import ArrayStatus, Control
from hwtrack.runtime.messaging.wire import Message
from hwtrack.runtime.viewers import Viewers

_BROWSER_PATIENCE_S = 10.0

# The nulls' links are weak on purpose. Only the unified tracker can carry over to them what the
# master's strong links say of the transmitters, so the choice of tracker shows.
DEMO_ARRAY = ArrayConfig(
    title="Six simulated transmitters send QPSK in a beam, with two nulls, at 900 MHz",
    carrier_hz=900e6,
    rate_hz=50e3,
    update_period_s=0.05,
    lead_s=0.05,
    sounding=Sounding(period_s=0.05, amplitude=0.03),
    payload=Payload(kind="qpsk"),
    clock=Clock(q1_s=3e-22, q2_hz=6.8e-23),
    simulation=Simulation(
        noise_dbfs_hz=-117,
        channel_seed=3,
        channel=ChannelMatrix(gain_db=((-15,) * 6, (-34,) * 6, (-34,) * 6)),
    ),
    transmitters=tuple(
        Transmitter(name=f"tx{number}", simulated=SimulatedNode(offset_ppm=offset_ppm))
        for number, offset_ppm in enumerate([2.1, -3.4, 4.8, -6.0, 0.7, 5.5], 1)
    ),
    receivers=(
        Receiver(name="rx1", role="beam"),
        Receiver(name="rx2", role="null", simulated=SimulatedNode(offset_ppm=3.3)),
        Receiver(name="rx3", role="null", simulated=SimulatedNode(offset_ppm=-1.8)),
    ),
)


# By itself the array settles within a second, too fast to see. So it starts small and slow.
_OPENING = (
    (0.0, Control(update_period_s=0.5, node_out="tx4")),
    (0.0, Control(node_out="tx5")),
    (0.0, Control(node_out="tx6")),
    (5.0, Control(node_in="tx4")),
    (7.5, Control(node_in="tx5")),
    (10.0, Control(node_in="tx6")),
    (13.0, Control(update_period_s=0.25)),
    (16.0, Control(update_period_s=0.05)),
)
_SCRIPTED = (
    "This opening is scripted: three transmitters join one by one, and then updates come faster. "
    "Any click ends the script, and the array is yours."
)
_FREE = (
    "The array is yours. Slow its updates, or try the individual tracker, and watch the null rise; "
    "or knock a node out."
)


class _Guide(Viewers):
    """Plays `script` as a visitor would, until a real one takes over."""

    def __init__(self, page: Dashboard, script: Iterable[tuple[float, Control]]) -> None:
        super().__init__(dashboard=page)
        self._script, self._time_s = deque(script), 0.0
        self.show_caption(_SCRIPTED if self._script else _FREE)

    def publish(self, message: Message) -> None:
        if isinstance(message, ArrayStatus):
            self._time_s = message.time_s
        super().publish(message)

    def _asked(self) -> list[Control]:
        asked = super()._asked()
        if self._script:
            if asked:
                self._script.clear()
            while self._script and self._script[0][0] <= self._time_s:
                asked.append(self._script.popleft()[1])
            if not self._script:
                self.show_caption(_FREE)
        return asked


def run_live_demo(
    page: Dashboard, *, duration_s: float | None = None, seed: int = 0
) -> ArrayResult:
    """Run `DEMO_ARRAY` until Ctrl-C, building it up step by step; or whole, for `duration_s`.

    The page's address goes to the log.
    """
    with _Guide(page, () if duration_s else _OPENING) as viewers:
        if duration_s is None:
            logging.getLogger("hwtrack").info("Ctrl-C ends the run.")
        if open_in_browser(page.url):
            page.wait_for_visitor(_BROWSER_PATIENCE_S)
        duration_s = duration_s or math.inf
        result = run_array(DEMO_ARRAY, duration_s=duration_s, seed=seed, audience=viewers)
        viewers.show_findings(result.warnings)
    return result
