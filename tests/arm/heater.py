"""The heater under proportional control, whose samples are known in closed form."""

from pathlib import Path

import numpy as np

from support import HEATER, build, write

GAIN, SETPOINT = 10, 50
SCENARIO = f"""
format: 2
plant: {{fmu: heater.fmu}}
sample: 1
duration: 100
controllers:
  - {{type: pid, measure: temperature, setpoint: {SETPOINT}, drive: power, k: {GAIN}, limits: [0, 400]}}
requirements:
  - {{name: warm in time, signal: temperature, min: 39, max: 41, from: 60}}
"""


def write_heater(fmi=2, source=HEATER):
    """The scenario, and its plant as an FMU for aarch64."""
    Path("heater.fmu").write_bytes(build(source, target="aarch64-linux", fmi=fmi).read_bytes())
    return write("heater.yaml", SCENARIO)


def exact_temperatures():
    """The lag has 0.2 K/W and 50 s, starts at 20 degC, and has its power held for each second."""
    loop_gain, decay = 0.2 * GAIN, np.exp(-1 / 50)
    rise = (SETPOINT - 20) * loop_gain / (1 + loop_gain)
    return 20 + rise * (1 - (decay - (1 - decay) * loop_gain) ** np.arange(101))


def trace_in(folder):
    (path,) = Path(folder).glob("*/trace.csv")
    return np.genfromtxt(path, delimiter=",", names=True)
