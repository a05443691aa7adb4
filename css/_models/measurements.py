"""What a circuit's measurements do when they are wrong."""

import re
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from css._binary.arrays import from_ones
from css._binary.gf2 import mod_2

_FEEDBACK = re.compile(r"(?m)^\s*(C[XYZ]|[XY]CZ).*rec\[")


def measurement_flips(circuit: Any) -> tuple[sparse.csc_array, Float[np.ndarray, " measurements"]]:
    """The detectors and then observables that each wrong result flips, and the p of its `M(p)`, or 0."""
    circuit, nominal = circuit.flattened(), list[float]()
    for instruction in circuit:
        if instruction.num_measurements:
            arguments = [] if instruction.name.startswith("HERALDED_") else instruction.gate_args_copy()
            nominal += (arguments or [0.0]) * instruction.num_measurements
    if _FEEDBACK.search(text := str(circuit)):  # A wrong result then also applies a wrong gate.
        # Stim inlines only gates whose control comes first.
        text = re.sub(r"(?m)^([XY])CZ(?:\[.*\])?(.*)", lambda gate: _with_control_first(*gate.groups()), text)
        circuit = type(circuit)(text).with_inlined_feedback()
    detectors, detector, count = circuit.num_detectors, 0, 0
    rows, measurements = list[int](), list[int]()
    for instruction in circuit:
        name, arguments = instruction.name, instruction.gate_args_copy()
        if name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            read = [each.value for each in instruction.targets_copy() if each.is_measurement_record_target]
            rows += [detector if name == "DETECTOR" else detectors + int(arguments[0])] * len(read)
            measurements += [count + back for back in read]
            detector += name == "DETECTOR"
        count += instruction.num_measurements
    flips = from_ones(rows, measurements, (detectors + circuit.num_observables, len(nominal)))
    return mod_2(flips).tocsc(), np.array(nominal)


def _with_control_first(pauli: str, targets: str) -> str:
    return f"C{pauli}" + re.sub(r" (\S+) (\S+)", r" \2 \1", targets)
