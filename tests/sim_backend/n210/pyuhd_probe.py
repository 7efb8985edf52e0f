"""Runs under pyuhd's interpreter, and prints what plain pyuhd makes of a software N210.

Each line of output is JSON: a fault to inject, after which a line of input is awaited, or at the
end all the results.
"""

import json
import os
import sys

import numpy as np
import uhd

usrp = uhd.usrp.MultiUSRP(f"type=usrp2,addr={sys.argv[1]}")
usrp.set_rx_rate(195312.5)
usrp.set_tx_rate(195312.5)
usrp.set_rx_freq(uhd.types.TuneRequest(15e6))
Mode = uhd.types.StreamMode
PATIENCE_S = 5.0


def inject(fault, count=1):
    print(json.dumps({"fault": fault, "count": count}), flush=True)
    input()


def stream(mode, samples=0, delay_s=None, wire="sc16"):
    streamer = usrp.get_rx_stream(uhd.usrp.StreamArgs("fc32", wire))
    command = uhd.types.StreamCMD(mode)
    command.num_samps, command.stream_now = samples, delay_s is None
    command.time_spec = usrp.get_time_now() + uhd.types.TimeSpec(delay_s or 0.0)
    streamer.issue_stream_cmd(command)
    return streamer


def read(streamer, count=363, timeout_s=PATIENCE_S):
    samples, metadata = np.zeros((1, count), np.complex64), uhd.types.RXMetadata()
    return samples[0, : streamer.recv(samples, metadata, timeout_s)], metadata


def first_error(streamer):
    while True:
        samples, metadata = read(streamer)
        if not len(samples):
            return [int(metadata.error_code), metadata.out_of_sequence]


def first_jump(streamer, tick):
    while True:
        samples, metadata = read(streamer)
        step, tick = (now := metadata.time_spec.to_ticks(100e6)) - tick, now
        if step != 363 * 512:
            return [len(samples), step // 512 - 363]


def send(delay_s, end):
    streamer = usrp.get_tx_stream(uhd.usrp.StreamArgs("fc32", "sc16"))
    metadata, report = uhd.types.TXMetadata(), uhd.types.TXAsyncMetadata()
    metadata.start_of_burst, metadata.end_of_burst, metadata.has_time_spec = True, end, True
    metadata.time_spec = usrp.get_time_now() + uhd.types.TimeSpec(delay_s)
    streamer.send(np.zeros((1, 700), np.complex64), metadata)
    names = [report.event_code.name] if streamer.recv_async_msg(report, PATIENCE_S) else []
    while streamer.recv_async_msg(report, 0.05):
        names.append(report.event_code.name)
    return names


results = {}
for wire in ("sc16", "sc8"):
    samples, metadata = read(stream(Mode.num_done, 1000, wire=wire), count=2000)
    results[wire] = [len(samples), metadata.end_of_burst, round(float(abs(samples).mean()), 2)]
results["broken chain"] = first_error(stream(Mode.num_more, 100))
results["stop while idle"] = first_error(stream(Mode.stop_cont))
usrp.set_time_now(uhd.types.TimeSpec(100.0))
results["late"] = first_error(stream(Mode.start_cont, delay_s=-1.0))

running = stream(Mode.start_cont)
tick = read(running)[1].time_spec.to_ticks(100e6)
inject("lose", 16)
results["sixteen lost"] = first_jump(running, tick)
inject("lose")
results["one lost"] = first_error(running)
inject("overflow")
results["overflow"] = first_error(running)
results["after overflow"] = read(running, timeout_s=0.1)[1].error_code.name
del running

results["burst"] = send(0.25, end=True)
results["dry"] = send(0.25, end=False)
results["late burst"] = send(-1.0, end=True)
print(json.dumps(results), flush=True)
os._exit(0)
