"""What commit 5726ccb wrote into stored/."""

import css

NAMES = 336
STEANE = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
CODES = {"code": css.Code(STEANE, STEANE), "stabilizer_code": css.StabilizerCode(FIVE)}
SAVED = {"steane.npz": CODES["code"]}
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
PRESET_STUDIES = {}
