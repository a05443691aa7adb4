"""Writes the files in stored/. They are evidence only if commit 5726ccb wrote them, so run it with that."""

import pickle
from pathlib import Path

import css

STEANE = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
STUDIES = [
    {
        "codes": "toric:3",
        "p": [0.05, 0.1],
        "seed": 7,
        "decoders": [
            "joint",
            "separate+min_sum+scale=0.8+clip=9+damping=0.25",
            "joint+layered+osd4+max_iter=5+early_stop=false+decision=marginal",
            {"relay": css.Relay(legs=3, leg_iter=7, solutions=2, strengths=(-0.1, 0.5), seed=4)},
        ],
    },
    {"codes": "toric:3", "p": 0.02, "rounds": 2, "measurement_error": "p", "decoders": "joint+relay"},
    {"codes": "five_qubit", "p": 0.1, "channels": ["biased:10", "erasure:0.01"], "seed": 1},
]

if __name__ == "__main__":
    folder = Path(__file__).parent / "stored"
    folder.mkdir()
    for study in STUDIES:
        css.simulate(**study, shots=300, out=folder / "results.csv", workers=1)
    css.save(css.Code(STEANE, STEANE), folder / "steane.npz")
    things = {
        "code": css.Code(STEANE, STEANE),
        "stabilizer_code": css.StabilizerCode(FIVE),
        "results": css.Results.read(folder / "results.csv"),
    }
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
