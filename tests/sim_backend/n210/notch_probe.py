"""Runs under pyuhd's interpreter, and prints the mean and spread of samples with DC correction."""

import json
import sys

import numpy as np
import uhd

RATE_HZ = 200e3
usrp = uhd.usrp.MultiUSRP(f"type=usrp2,addr={sys.argv[1]}")
samples = usrp.recv_num_samps(int(0.4 * RATE_HZ), float(sys.argv[2]), RATE_HZ, [0], 0)[0]
settled = samples[len(samples) // 2 :]
print(json.dumps([float(abs(np.mean(settled))), float(np.std(settled))]))
