"""Drivers connected to emulators, for the tests of both."""

import dataclasses
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from labrc_drivers.options import Options
from labrc_drivers.registry import open_instrument
from labrc_simulator.emulators import serve
from labrc_simulator.rig import Rig
from labrc_simulator.truth import Truth

RATE_HZ = 1e6
# It starts at rest, and is not symmetric about 0 V.
DRIVE_V = np.concatenate([[0.0], np.random.default_rng(3).uniform(-0.15, 0.25, 399)])
RECORD = {"duration_s": 4e-4, "min_rate_hz": 8e6, "span_v": 0.8, "centre_v": 0.3}


class Bench:
    def __init__(self, rig, served, stack):
        self.rig = rig
        self.resources = served.resources
        self.emulators = served.instruments
        self.stack = stack

    def open(self, role, **options):
        device = open_instrument(role, self.resources[role], Options(**options))
        return self.stack.enter_context(closing(device))

    def light(self):
        laser, bias = self.open("laser"), self.open("bias")
        self.emulators["laser"].delay[1] = 0.0
        laser.set_current_a(0.044)
        bias.set_bias_v(1.2)
        laser.set_output(True)
        bias.set_output(True)

    def playing_awg(self, volts=DRIVE_V):
        awg = self.open("awg")
        missing = max(0, awg.capabilities().min_points - len(volts))
        awg.upload(np.append(volts, np.full(missing, volts[0])), RATE_HZ)
        awg.set_output(True)
        return awg

    def expected_v(self, t0_s, dt_s, points, volts=DRIVE_V):
        return self.rig.respond(volts, RATE_HZ, t0_s=t0_s, dt_s=dt_s, points=points)

    def error_v(self, trace, volts=DRIVE_V):
        expected = self.expected_v(trace.t0_s, trace.dt_s, len(trace.codes), volts)
        return np.abs(trace.volts - expected).max()


@contextmanager
def emulated(truth=None, **families):
    rig = Rig(truth or Truth(), 1)
    with serve(rig, **families) as served, ExitStack() as stack:
        yield Bench(rig, served, stack)


@contextmanager
def impatient(device):
    """A short timeout only where one is meant to run out, so that a busy machine fails no test."""
    options = device.options
    device.options = device.link._options = dataclasses.replace(options, timeout_s=0.3)
    try:
        yield
    finally:
        device.options = device.link._options = options


def wait_until(condition):
    deadline_s = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.001)


def capture(awg, scope):
    scope.arm()
    wait_until(scope.is_armed)
    awg.fire()
    wait_until(scope.is_done)


def shoot(awg, scope):
    capture(awg, scope)
    return scope.read()
