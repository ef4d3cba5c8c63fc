"""A loss that an external program computes, one point at a time."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

# Its text travels with the function, so workers need no shared disk. A real solver would be
# installed on each of them.
SOLVER = Path(__file__).with_name("beam.py").read_text()


def deflection(risks: Sequence[float], length: float) -> float:
    """In metres, for a load in kN, a modulus in GPa and a second moment of area in cm^4."""
    load, modulus, inertia = risks
    given = {"load": load, "length": length, "stiffness": modulus * inertia / 100}
    with tempfile.TemporaryDirectory() as name:  # calls run side by side
        folder = Path(name)
        (folder / "solver.py").write_text(SOLVER)
        (folder / "input.json").write_text(json.dumps(given))
        command = [sys.executable, "-S", "solver.py", "input.json", "output.json"]
        subprocess.run(command, cwd=folder, check=True)
        return float(json.loads((folder / "output.json").read_text())["deflection"])
