"""Runs of water in GROMACS, for the validation and the benchmark. They need `gmx` on the PATH."""

import subprocess
from pathlib import Path

CUBE, DODECAHEDRON = "2.56 2.56 2.56", "2.9 2.9 2.0506 0 0 0 0 1.45 1.45"  # as the last line of a GRO
_BOXES = {"spce": "spc216.gro", "tip4p": "tip4p.gro", "tip5p": "tip5p.gro"}  # that GROMACS fills with
_SHARED = "rvdw = 0.9\nrcoulomb = 0.9\ncoulombtype = reaction-field\n"
_DYNAMICS = (
    "dt = 0.002\ntcoupl = v-rescale\ntc-grps = system\ntau-t = 0.1\nref-t = 300\nld-seed = 1\n"
    "pcoupl = c-rescale\nref-p = 1\ncompressibility = 4.5e-5\ntau-p = 2\ngen-vel = yes\ngen-seed = 1\n"
)
_STEPS_PER_FRAME = 20


def gmx(command: str) -> None:
    subprocess.run(["gmx", *command.split()], check=True, capture_output=True)


def run_water(model: str, frames: int, box: str = CUBE) -> None:
    """512 molecules at 300 K and 1 bar, as md.xtc, md.gro and md.tpr in the working directory."""
    Path("box.gro").write_text(f"empty\n0\n{box}\n")
    gmx(f"solvate -cp box.gro -cs {_BOXES[model]} -maxsol 512 -scale 0.45 -o start.gro")
    Path("topol.top").write_text(
        f'#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/{model}.itp"\n'
        "[ system ]\nwater\n[ molecules ]\nSOL 512\n"
    )
    Path("em.mdp").write_text(f"{_SHARED}integrator = steep\nnsteps = 200\n")
    steps = f"nsteps = {_STEPS_PER_FRAME * (frames - 1)}\nnstxout-compressed = {_STEPS_PER_FRAME}\n"
    Path("md.mdp").write_text(_SHARED + _DYNAMICS + steps)
    for name, start in (("em", "start"), ("md", "em")):
        gmx(f"grompp -f {name}.mdp -c {start}.gro -o {name}.tpr")
        gmx(f"mdrun -deffnm {name} -nt 1")
