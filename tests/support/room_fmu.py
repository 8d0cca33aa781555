"""Packs room.c as an FMU of any version of FMI, for either interface."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi1, fmi2, fmi3

SOURCE = Path(__file__).with_name("room.c")
VARIABLES = [  # in the order of the value references: name, type, causality, start
    ("T", "Real", "output", 20), ("rate", "Real", "local", None), ("power", "Real", "input", 0),
    ("stage", "Integer", "input", 1), ("on", "Boolean", "input", "true"), ("tripped", "Boolean", "output", None),
    *((name, "Real", "parameter", 1e9) for name in ("trip", "opens", "ends", "breaks")),
    ("clock", "Real", "output", None), ("tolerance", "Real", "output", None), ("made", "Integer", "output", None),
]  # fmt: skip
ONLY_IN = {
    1: '<ScalarVariable name="cold" valueReference="0" alias="negatedAlias"><Real/></ScalarVariable>',
    2: "",
    3: """<UInt64 name="zones" valueReference="13" causality="structuralParameter" variability="fixed" start="1"/>
<Float64 name="gains" valueReference="14" causality="parameter" variability="fixed" start="1">
<Dimension valueReference="13"/></Float64>""",
}


def _variable(version, reference, name, kind, causality, start):
    variability = "fixed" if causality == "parameter" else "continuous" if kind == "Real" else "discrete"
    start = "" if start is None else f' start="{start}"'
    if version == 1:
        causality = causality if causality in ("input", "output") else "internal"
        variability = variability.replace("fixed", "parameter")
    head = f'name="{name}" valueReference="{reference}" causality="{causality}" variability="{variability}"'
    if name == "T" and version > 1:
        head += ' initial="exact"'
    if version < 3:
        return f"<ScalarVariable {head}><{kind}{start}/></ScalarVariable>"
    return f"<{ {'Real': 'Float64', 'Integer': 'Int32'}.get(kind, kind) } {head}{start}/>"


def _description(version, exchange, experiment):
    rows = "\n".join(_variable(version, reference, *each) for reference, each in enumerate(VARIABLES))
    head, interface = (
        'numberOfEventIndicators="1" guid="room"',
        "ModelExchange" if exchange else "CoSimulation",
    )
    before, after = f'<{interface} modelIdentifier="room"/>', "<ModelStructure/>"
    if version == 1:
        head, before = f'{head} modelIdentifier="room" numberOfContinuousStates="1"', ""
        slave = "<CoSimulation_StandAlone><Capabilities/></CoSimulation_StandAlone>"
        after = "" if exchange else f"<Implementation>{slave}</Implementation>"
    elif version == 2:
        after = '<ModelStructure><Derivatives><Unknown index="2"/></Derivatives></ModelStructure>'
    else:
        head = 'instantiationToken="room"'
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="room" {head}>{before}
<DefaultExperiment {experiment}/><ModelVariables>{rows}{ONLY_IN[version]}</ModelVariables>{after}
</fmiModelDescription>"""


def build(folder, version, exchange, *flags, experiment='startTime="1000" tolerance="1e-8" stepSize="0.5"'):
    """Returns the FMU's path. Every function that room.c does not have returns an error."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build the FMU")
    prefix = "room_fmi" if version == 1 else f"fmi{version}"
    module = {1: fmi1, 2: fmi2, 3: fmi3}[version]
    names = set(re.findall(rf"fmi{version}([A-Z]\w+)", Path(module.__file__).read_text("utf-8")))
    others = Path(folder, "others.c")
    others.write_text(
        "".join(f"__attribute__((weak)) int {prefix}{name}() {{ return 3; }}\n" for name in names)
    )
    library, path = Path(folder, f"room{fmpy.sharedLibraryExtension}"), Path(folder, "room.fmu")
    flags = [f"-DFMI={version}", "-DEXCHANGE" if exchange else "-UEXCHANGE", *flags]
    subprocess.run(["cc", "-shared", "-fPIC", *flags, SOURCE, others, "-o", library], check=True)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", _description(version, exchange, experiment))
        archive.write(
            library, f"binaries/{fmpy.platform_tuple if version == 3 else fmpy.platform}/{library.name}"
        )
    return str(path.absolute())
