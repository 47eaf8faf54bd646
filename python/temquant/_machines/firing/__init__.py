"""Kernels that find a machine's firing times. `_machines.equations` has the equations."""

from temquant._core.buffers import Floats
from temquant._machines.equations import Machine
from temquant._machines.firing.base import Blocks, Firings, Integrator
from temquant._machines.firing.circuit import Circuit
from temquant._machines.firing.ideal import Ideal

__all__ = ["Blocks", "Firings", "Integrator", "integrator"]


def integrator(machine: Machine, basis: Floats, seconds: float, key: int, start: float) -> Integrator:
    """The quickest kernel for a machine, on cells of that many seconds. `key` picks its noise.

    It is empty at the time `start` of the first block.
    """
    if machine.ideal and not start:
        return Ideal(machine, basis, seconds)
    return Circuit(machine, basis, seconds, key, start)
