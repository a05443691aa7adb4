"""Writes the files in stored/. They are evidence only if commit a88bdfa wrote them, so run it with that.

interface.json is what ../release_1/interface.py prints under the same commit.
"""

import pickle
from pathlib import Path

import css

FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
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
# A later release may retune these, and must then keep its rows apart.
PRESET_STUDIES = [
    {"codes": "toric:3", "p": 0.08, "seed": 7, "decoders": ["fast", "accurate"]},
    MEMORY | {"decoders": ["fast", "accurate"]},
]

if __name__ == "__main__":
    folder = Path(__file__).parent / "stored"
    folder.mkdir()
    for name, studies in ("results.csv", STUDIES), ("presets.csv", PRESET_STUDIES):
        for study in studies:
            css.simulate(**study, shots=300, out=folder / name, workers=1)
    css.save(css.StabilizerCode(FIVE), folder / "five.npz")
    things = {
        "code": css.codes.get("surface:3"),
        "stabilizer_code": css.StabilizerCode(FIVE),
        "results": css.Results.read(folder / "results.csv"),
    }
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
