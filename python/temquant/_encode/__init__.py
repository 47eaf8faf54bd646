"""The first stage: samples to firing intervals."""

from temquant._encode.encoder import Encoder
from temquant._encode.foreign import foreign_frames, frames_from_times
from temquant._encode.frame_sizes import FILE_FRAME_LENGTH, MAX_FRAME_LENGTH
from temquant._encode.frontend import Frontend
from temquant._encode.survey import Survey, derive_settings, real_columns, survey

__all__ = [
    "FILE_FRAME_LENGTH",
    "MAX_FRAME_LENGTH",
    "Encoder",
    "Frontend",
    "Survey",
    "derive_settings",
    "foreign_frames",
    "frames_from_times",
    "real_columns",
    "survey",
]
