"""The first stage: samples to firing intervals."""

from temquant._encode.bank import EncoderBank
from temquant._encode.encoder import Encoder
from temquant._encode.foreign import foreign_frames, frames_from_times
from temquant._encode.frame_sizes import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH
from temquant._encode.frontend import Frontend
from temquant._encode.survey import Survey, derive_settings, describes_machine, real_columns, survey

__all__ = [
    "FILE_FRAME_LENGTH",
    "MAX_FRAME_LENGTH",
    "Encoder",
    "EncoderBank",
    "Frontend",
    "Survey",
    "derive_settings",
    "describes_machine",
    "foreign_frames",
    "frames_from_times",
    "real_columns",
    "survey",
]
