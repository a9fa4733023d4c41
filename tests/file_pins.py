"""gpiozero's mock pins with their levels in files, so that a test sees them and they outlast a process."""

import os
import time
from pathlib import Path

from gpiozero.pins.mock import MockFactory, MockPWMPin

FOLDER = Path(os.environ["PINS"])


class Pin(MockPWMPin):
    def _file(self):
        while (state := (FOLDER / "state").read_text()) == "mute":
            time.sleep(0.01)
        if state == "cut":
            raise OSError("the GPIO chip is gone")
        return FOLDER / self.info.name

    def _get_state(self):
        return float(file.read_text()) if (file := self._file()).exists() else 0.0

    def _set_state(self, value):
        self._file().with_suffix(".new").write_text(str(float(value)))
        self._file().with_suffix(".new").replace(self._file())

    def _set_frequency(self, value):
        self._frequency = value


class Factory(MockFactory):
    def __init__(self):
        super().__init__(pin_class=Pin)
