"""The last stage: events to samples."""

from temquant._decode.design import design
from temquant._decode.ensemble import Ensemble, for_machine, on_its_own
from temquant._decode.faults.checked import CheckedEvents, repair_times
from temquant._decode.faults.samples import fit_in_band
from temquant._decode.gaps import describe_gap
from temquant._decode.joint import describe_overrun, joint_samples, reconstruct_joint
from temquant._decode.reconstructor import Reconstructor

__all__ = [
    "CheckedEvents",
    "Ensemble",
    "Reconstructor",
    "describe_gap",
    "describe_overrun",
    "design",
    "fit_in_band",
    "for_machine",
    "joint_samples",
    "on_its_own",
    "reconstruct_joint",
    "repair_times",
]
