"""Beside the simulated oven at work: probe, watch, design, watch again, and only then run. It takes minutes.

python examples/modbus/demo.py [FOLDER]
"""

import shutil
import subprocess
import sys
from pathlib import Path

HERE, FOLDER = Path(__file__).parent, Path(sys.argv[1] if len(sys.argv) > 1 else "runs/oven")

FOLDER.mkdir(parents=True, exist_ok=True)
shutil.copy(HERE / "oven.toml", FOLDER)
with subprocess.Popen(
    [sys.executable, HERE / "oven.py", "--thermostat"], stdout=subprocess.PIPE, text=True
) as oven:
    try:
        device = f"--set plant.modbus.port={int(oven.stdout.readline().split()[-1])}"
        for command in (
            f"probe oven.toml {device}",
            f"watch oven.toml {device} --set steps=4000 --out first",
            "design oven.toml --set data.file=first/log.csv",
            f"watch oven.toml {device} --set data.file=first/log.csv --set steps=1000 --out second --report",
            f"run oven.toml {device} --set data.file=first/log.csv --out run --report",
        ):
            print(f"\n$ safetrack {command}", flush=True)
            if status := subprocess.call([sys.executable, "-m", "safetrack", *command.split()], cwd=FOLDER):
                sys.exit(status)
    finally:
        oven.terminate()
