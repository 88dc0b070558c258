"""Benchmarks print what they measure beside its target. They fail only if the work went wrong."""

import json
import time

from helpers import python

from evogo_keras.runtime import backend


def report(what, measured, target=""):
    print(f"\n[{backend.name()}] {what}: {measured}" + (f" (target: {target})" if target else ""))


def seconds(function, repeats=3):
    """The shortest of a few timings."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        timings.append(time.perf_counter() - start)
    return min(timings)


_PREAMBLE = """
import json, sys, time, numpy as np, psutil, evogo_keras as eg
from evogo_keras.runtime import backend
backend.load_keras(), backend.load_gpflow()
def peak_gib():
    status = open("/proc/self/status").read()
    return int(status.split("VmHWM:")[1].split()[0]) / 2**20
"""


def in_fresh_process(code, *arguments):
    """Run code after the imports, where nothing is compiled yet. It prints its answer as JSON."""
    return json.loads(python(_PREAMBLE + code, *arguments))
