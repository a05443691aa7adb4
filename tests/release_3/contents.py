"""What commit cdb2bff wrote into stored/."""

import stim

import css

NAMES = 484
CODES = {"code": css.codes.get("surface:3"), "stabilizer_code": css.codes.get("five_qubit")}
SAVED = {"surface.npz": CODES["code"]}
MEMORY = {"codes": "surface:3", "p": 0.004, "channels": "circuit", "rounds": 4, "seed": 3}
# A row for each check, of hx and then of hz, with its qubit in each layer.
LAYERS = [[0, 1, 2, 3], [1, 0, 3, 2]]
SMALL = MEMORY | {"codes": {"four": css.Code([[1] * 4], [[1] * 4])}, "decoders": "mechanisms+osd0"}
# D0 is post-selected, and D2 flags an erasure.
MODEL = stim.DetectorErrorModel("""
    error(0.3) D0 D1
    error(0.1) D1 L0
    error(0.05) D1
    error(0.05) D2
    error(0.05) D1 D2 L0
    detector(0, 0, 0, 1) D0
""")
GIVEN = {"codes": {"model": MODEL}, "seed": 5, "decoders": "mechanisms+osd0"}
# Every setting that this release added, by keyword.
STUDIES = [
    {"codes": "toric:3", "p": 0.08, "seed": 7, "decoders": {"osd": 2, "trust": "none", "class_sum": 64}},
    MEMORY | {"noise": "si1000", "decoders": "joint+layered+min_sum+max_iter=2+osd4+class_sum=16"},
    SMALL | {"noise": "idle=0.1,measurement=5", "cnot_schedule": "search"},
    SMALL | {"cnot_schedule": LAYERS},
    GIVEN | {"postselect": True},
    GIVEN | {"heralds": [2]},
]
PRESET_STUDIES = {
    "code": {"codes": "toric:3", "p": 0.08, "seed": 7, "decoders": ["fast", "accurate"]},
    "circuit": MEMORY | {"decoders": ["fast", "accurate"]},
}
# The presets that are known to have changed since, as (study, preset).
RETUNED = [("code", "accurate"), ("circuit", "fast"), ("circuit", "accurate")]
