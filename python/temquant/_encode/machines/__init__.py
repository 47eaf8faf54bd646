"""Kernels that find a machine's firing times. `_core.machine` has the equations."""

from temquant._core.buffers import Floats
from temquant._core.machine import Machine
from temquant._encode.machines.base import Blocks, Firings, Integrator
from temquant._encode.machines.circuit import Circuit
from temquant._encode.machines.ideal import Ideal

__all__ = ["Blocks", "Firings", "Integrator", "integrator"]


def integrator(machine: Machine, basis: Floats, seconds: float, key: int) -> Integrator:
    """The quickest kernel for a machine, on cells of that many seconds. `key` picks its noise."""
    return Ideal(machine, basis, seconds) if machine.ideal else Circuit(machine, basis, seconds, key)
