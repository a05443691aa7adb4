"""What commit a88bdfa wrote into stored/."""

import css

NAMES = 457
FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
CODES = {"code": css.codes.get("surface:3"), "stabilizer_code": css.StabilizerCode(FIVE)}
SAVED = {"five.npz": CODES["stabilizer_code"]}
MEMORY = {"codes": "surface:3", "p": 0.004, "channels": "circuit", "rounds": 4, "seed": 3}
# Every setting that this release added, by keyword.
STUDIES = [
    {
        "codes": "toric:3",
        "p": 0.08,
        "seed": 7,
        "decoders": [
            "joint+layered+sweeps=2+osd3+trust=light",
            {"relay": css.Relay(legs=1, solutions=3, restart=True, confirmations=2), "osd": css.OSD(order=2)},
        ],
    },
    MEMORY | {"decoders": ["mechanisms+osd0+max_iter=5", "joint+stop=observed+osd4+max_iter=3+window=3:2"]},
]
PRESET_STUDIES = {
    "code": {"codes": "toric:3", "p": 0.08, "seed": 7, "decoders": ["fast", "accurate"]},
    "circuit": MEMORY | {"decoders": ["fast", "accurate"]},
}
# The presets that are known to have changed since, as (study, preset).
RETUNED = [("code", "accurate"), ("circuit", "fast"), ("circuit", "accurate")]
