"""GNU Radio's way to phase. Run with the system's Python: CAPTURE OUTPUT RATE TONE DECIMATION.

Prints the seconds that the flow graph ran.
"""

import sys
import time

from gnuradio import blocks, filter, gr

capture, output = sys.argv[1:3]
rate_hz, tone_hz, decimation = float(sys.argv[3]), float(sys.argv[4]), int(sys.argv[5])
graph = gr.top_block()
sink = blocks.file_sink(gr.sizeof_float, output)
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex, capture, False),
    filter.freq_xlating_fir_filter_ccf(decimation, [1 / decimation] * decimation, tone_hz, rate_hz),
    blocks.complex_to_arg(),
    sink,
)
start_s = time.perf_counter()
graph.run()
print(time.perf_counter() - start_s)
sink.close()
