"""What an FMU can do, and whether it loads on this machine."""

import subprocess
import sys
import tempfile
from pathlib import Path

from plantloop.errors import PlantloopError
from plantloop.fmus import binaries
from plantloop.fmus.archive import Fmu
from plantloop.fmus.instance import Instance
from plantloop.fmus.messages import last_printed, sentences

_PATIENCE = 60  # seconds
_ANSWER = "answer"
_ABILITIES = {
    "canHandleVariableCommunicationStepSize": "variable steps",
    "providesDirectionalDerivative": "directional derivatives",
    "canGetAndSetFMUstate": "saved states",
    "canBeInstantiatedOnlyOncePerProcess": "one instance per process",
    "needsExecutionTool": "needs its tool",
}


def facts(fmu: Fmu) -> dict[str, str]:
    description, experiment = fmu.description, fmu.description.defaultExperiment
    found = {
        "model": description.modelName,
        "description": description.description,
        "made by": description.generationTool,
        "FMI version": description.fmiVersion,
        "platforms": ", ".join(binaries.platforms(fmu) + ["C sources"] * binaries.has_sources(fmu)) or "none",
    }
    for interface, record in fmu.interfaces.items():
        found[interface] = ", ".join(
            ["yes", *(words for key, words in _ABILITIES.items() if getattr(record, key, False))]
        )
    found["states"] = str(len(fmu.dynamics))
    found["can be linearised"] = f"no: {fmu.why_not_linear}" if fmu.why_not_linear else "yes"
    times = {"start": "startTime", "stop": "stopTime", "step": "stepSize", "tolerance": "tolerance"}
    found["experiment"] = ", ".join(
        f"{word} {value}" for word, key in times.items() if (value := getattr(experiment, key, None))
    )
    return {key: value for key, value in found.items() if value}


def why_it_will_not_load(fmu: Fmu) -> str | None:
    """It is tried in another process, since loading runs its code."""
    try:
        binaries.prepare(fmu)
    except PlantloopError as error:
        return str(error)
    command = [sys.executable, "-P", "-u", "-m", __name__, str(fmu.path), fmu.name]
    with tempfile.TemporaryDirectory(prefix="plantloop-") as folder:
        try:
            with Path(folder, "output").open("w+b") as output:
                subprocess.run(
                    [*command, folder], stdout=output, stderr=output, timeout=_PATIENCE, check=False
                )
                printed = last_printed(output.fileno())
        except subprocess.TimeoutExpired:
            return f"{fmu.name}: it hangs as it is loaded"
        if (answer := Path(folder, _ANSWER)).exists():
            return answer.read_text(encoding="utf-8") or None
    return sentences(f"{fmu.name}: it crashes as it is loaded", printed)


def _try_to_load(path: str, name: str, folder: str) -> None:
    """It answers in a file, since the FMU may print at any time."""
    tempfile.tempdir, refusal = folder, ""
    try:
        fmu = Fmu(path, name=name, works_apart=True)
        for interface in fmu.interfaces or [None]:
            Instance(fmu, interface or "co-simulation").close()
    except PlantloopError as error:
        refusal = str(error)
    Path(folder, _ANSWER).write_text(refusal, encoding="utf-8", errors="replace")


if __name__ == "__main__":
    _try_to_load(*sys.argv[1:])
