"""Builds the FMU in strict.c."""

import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

from plantloop import toolchain
from plantloop.cache import cached, digest
from plantloop.fmus.source_build import FMI_HEADERS

SOURCE = Path(__file__).with_suffix(".c")
LIBRARY, XML = "binaries/linux64/strict.so", "modelDescription.xml"
CRASH, EXIT, HANG, STOP, NOT_A_NUMBER = range(1, 6)
LOG, LOG_UNSIGNED, REMARK, PRINT, PRINT_AND_CRASH, STOP_AT_END, SCRIBBLE = range(6, 13)
DESCRIPTION = """<?xml version="1.0"?>
<fmiModelDescription fmiVersion="2.0" modelName="Strict" guid="strict">
  {interfaces}
  <ModelVariables>
    <ScalarVariable name="x" valueReference="0" causality="output" initial="exact"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="der(x)" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="u" valueReference="2" causality="input"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="3" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="mischief" valueReference="4" causality="parameter" variability="fixed">
      <Real start="0"/></ScalarVariable>
    <ScalarVariable name="stop" valueReference="5"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1" dependencies="1"/><Unknown index="4" dependencies="1 3"/></Outputs>
    <Derivatives><Unknown index="2"/></Derivatives>
  </ModelStructure>
</fmiModelDescription>"""


def strict_fmu(interfaces=("ModelExchange", "CoSimulation")):
    def build(output):
        declared = set(
            re.findall(r"fmi2FullName\((fmi2\w+)\)", (FMI_HEADERS / "fmi2Functions.h").read_text())
        )
        rest = sorted(name for name in declared if not re.search(rf"\b{name}\b", SOURCE.read_text()))
        tags = "".join(
            f'<{tag} modelIdentifier="strict" providesDirectionalDerivative="true"/>' for tag in interfaces
        )
        with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(output, "w") as archive:
            Path(folder, "rest.c").write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in rest))
            compiler = toolchain.compiler(toolchain.target_named(None))
            flags = ["-shared", "-fPIC", "-fno-sanitize=undefined", f"-I{FMI_HEADERS}", "-o", "strict.so"]
            subprocess.run([*compiler, *flags, SOURCE, "rest.c"], cwd=folder, check=True)
            archive.write(Path(folder, "strict.so"), "binaries/linux64/strict.so")
            archive.writestr("modelDescription.xml", DESCRIPTION.format(interfaces=tags))

    return cached(f"strict/{digest([SOURCE.read_bytes(), DESCRIPTION, *interfaces])}/strict.fmu", build)


def repacked(path, change, fmu=None):
    """A copy of the FMU, by default the strict one, with the files that `change` makes of its own."""
    with (
        zipfile.ZipFile(fmu or strict_fmu()) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name, data in change({name: source.read(name) for name in source.namelist()}).items():
            target.writestr(name, data)
    return path
