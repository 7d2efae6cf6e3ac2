"""An FMI 2.0 co-simulation FMU, with its sources."""

import hashlib
import io
import struct
import sys
import uuid
import xml.etree.ElementTree as ET
import zipfile
from collections.abc import Iterator

from windobs import __version__
from windobs.bundle import Bundle
from windobs.errors import printable
from windobs.estimate import STATUS_PLACES, STATUS_WORDS, Estimate, SensorStatus
from windobs.kernel.jit import OBSERVER_FOLDER, source_digest
from windobs_design.export.compiler import LIBRARY_SUFFIX, shared_library
from windobs_design.export.members import INPUT_MEMBERS, RESULT_MEMBERS, Member
from windobs_design.export.sources import MARK, Files, render

IDENTIFIER = "windobs"
OWN_HEADER = "-DWINDOBS_OWN_FMI_HEADER"  # To compile without the standard's headers.
_SYSTEM = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux")
BINARY = f"binaries/{_SYSTEM}{8 * struct.calcsize('P')}/{IDENTIFIER}{LIBRARY_SUFFIX}"

# FMI 2.0's integers have 32 bits, so each status is an output in place of the packed words.
_REALS = [member for member in RESULT_MEMBERS if member.kind is float]
_INTEGERS = [m for m in RESULT_MEMBERS if m.kind is int and m.name not in STATUS_WORDS]
_STATUS_TEXT = ", ".join(f"{status.value} {status.name.lower()}" for status in SensorStatus)
_STATUSES = [Member(f"{name}_status", int, "", _STATUS_TEXT) for name in STATUS_PLACES]
_CONNECTED = (
    "The names of the inputs to use, between spaces, for a tool that sets unconnected inputs to "
    "0. If it is empty, each input is used that is not NaN."
)

# Our spelling, the one of FMI and Modelica, and the exponents of the base units.
_UNITS = {
    "m/s": ("m/s", {"m": 1, "s": -1}),
    "m/s2": ("m/s2", {"m": 1, "s": -2}),
    "rad": ("rad", {"rad": 1}),
    "rad/s": ("rad/s", {"rad": 1, "s": -1}),
    "kg/m3": ("kg/m3", {"kg": 1, "m": -3}),
    "N": ("N", {"kg": 1, "m": 1, "s": -2}),
    "Nm": ("N.m", {"kg": 1, "m": 2, "s": -2}),
    "W": ("W", {"kg": 1, "m": 2, "s": -3}),
}


def interface_sources(bundle: Bundle) -> Files:
    """Value references count the members of each type: the inputs, and then the results."""
    values = {"guid": _guid(bundle), "reals": _REALS, "integers": _INTEGERS}
    names = ("windobs_fmu.c", "windobs_fmi2.h")
    return {name: render(name, bundle, **values) for name in names}


def build_binary(files: Files) -> bytes:
    return shared_library(files, [OWN_HEADER])


def packed(bundle: Bundle, files: Files, binary: bytes | None) -> bytes:
    """The same content gives the same bytes."""
    members = {"modelDescription.xml": _description(bundle, files)}
    members |= {f"sources/{name}": text.encode() for name, text in files.items()}
    members |= {BINARY: binary} if binary else {}
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.comment = MARK
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def _guid(bundle: Bundle) -> str:
    """It stands for the bundle and for this very kernel, so a saved state fits no other."""
    made_of = f"{bundle.checksum} {__version__} {source_digest(OBSERVER_FOLDER)}"
    digest = hashlib.sha256(made_of.encode()).digest()
    return f"{{{uuid.UUID(bytes=digest[:16])}}}"


def _description(bundle: Bundle, files: Files) -> bytes:
    root = ET.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=IDENTIFIER,
        guid=_guid(bundle),
        description=f"The rotor-effective wind speed of {printable(bundle.machine.name)}, "
        f"from the bundle {bundle.checksum}",
        version=__version__,
        generationTool=f"windobs {__version__}",
    )
    abilities = ("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions")
    abilities += ("canGetAndSetFMUstate", "canSerializeFMUstate")  # type: ignore[assignment]
    kind = {"modelIdentifier": IDENTIFIER} | dict.fromkeys(abilities, "true")
    sources = ET.SubElement(ET.SubElement(root, "CoSimulation", kind), "SourceFiles")
    sources.extend(ET.Element("File", name=name) for name in files if name.endswith(".c"))
    units = ET.SubElement(root, "UnitDefinitions")
    for name, exponents in _UNITS.values():
        powers = {base: str(exponent) for base, exponent in exponents.items()}
        ET.SubElement(ET.SubElement(units, "Unit", name=name), "BaseUnit", powers)
    ET.SubElement(ET.SubElement(root, "LogCategories"), "Category", name="logStatusError")
    ET.SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(bundle.period_s))
    variables = ET.SubElement(root, "ModelVariables")
    variables.extend(list(_variables()))
    structure = ET.SubElement(root, "ModelStructure")
    for part in ("Outputs", "InitialUnknowns"):  # No output follows an input before the next step.
        listed = ET.SubElement(structure, part)
        for index, variable in enumerate(variables, 1):
            if variable.get("causality") == "output":
                ET.SubElement(listed, "Unknown", index=str(index), dependencies="")
    ET.indent(root)
    return ET.tostring(root, "UTF-8", xml_declaration=True)


def _variables() -> Iterator[ET.Element]:
    for members in (INPUT_MEMBERS + _REALS, _INTEGERS + _STATUSES):
        for reference, member in enumerate(members):
            is_input = member.name not in Estimate._fields and member.kind is float
            variable = ET.Element(
                "ScalarVariable",
                name=member.name,
                valueReference=str(reference),
                description=member.description,
                causality="input" if is_input else "output",
                variability="continuous" if member.kind is float else "discrete",
            )
            details = {"unit": _UNITS[member.unit][0]} if member.unit else {}
            details |= {"start": "NaN"} if is_input else {}
            ET.SubElement(variable, "Real" if member.kind is float else "Integer", details)
            yield variable
    role = {"causality": "parameter", "variability": "fixed", "description": _CONNECTED}
    connected = ET.Element("ScalarVariable", {"name": "connected", "valueReference": "0", **role})
    ET.SubElement(connected, "String", start="")
    yield connected
