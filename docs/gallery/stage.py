"""A flexure stage, with an actuator that pushes it from its frame and a sensor across the gap."""

import numpy as np
import rirka
from bricks import export

x = np.array([0, 8, 16, 20, 21, 30, 40, 49, 50]) * 1e-3
export(
    "stage",
    "C3D8I",
    [x, np.linspace(0, 0.02, 3), np.arange(0, 61, 5) * 1e-3],
    {
        "FRAME": lambda x, y, z: z < 0.01 or x < 0.016,
        "TABLE": lambda x, y, z: z > 0.05 and x > 0.02,
        "LEAVES": lambda x, y, z: 0.02 < x < 0.021 or x > 0.049,
    },
    {
        "BASE": lambda x, y, z: z == 0,
        "POST": lambda x, y, z: x == 0.016 and z >= 0.05,
        "FACE": lambda x, y, z: x == 0.02 and z >= 0.05,
    },
    """*ELSET, ELSET=ALL\nFRAME, TABLE, LEAVES\n*BOUNDARY\nBASE, 1, 3
*MATERIAL, NAME=ALUMINIUM\n*ELASTIC\n7e10, 0.33\n*DENSITY\n2700.
*SOLID SECTION, ELSET=ALL, MATERIAL=ALUMINIUM
*STEP\n*FREQUENCY, SOLVER=MATRIXSTORAGE\n*END STEP
""",
)
gap = ["FACE.1:area-POST.1:area"]
stage = rirka.load("stage.sti", drive=gap, sense=gap, damping_ratio=0.01)
result = rirka.reduce(stage, 6, relative=True, band=2 * np.pi * np.array([10, 6000]))
rirka.plot.response(stage, result, decibels=True).figure.savefig("stage.png", dpi=80)
answer = abs(result.rom.poles()).min() / (2 * np.pi)
print(f"It resonates at {answer:.1f} Hz. The model is within {result.peak_error:.1%} in the band.")
