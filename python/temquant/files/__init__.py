"""Reading and writing recordings. The library behind a format is imported when the format is first used."""

from temquant.files.atomic import whole_file
from temquant.files.events import EventTimes, read_event_times, write_event_times
from temquant.files.recording import Recording, is_recording, open_recording
from temquant.files.tem.codebook import load_codebook, save_codebook
from temquant.files.tem.encoding import save_frames
from temquant.files.tem.reading import load_frames
from temquant.files.writer import Writer, open_writer

__all__ = [
    "EventTimes",
    "Recording",
    "Writer",
    "is_recording",
    "load_codebook",
    "load_frames",
    "open_recording",
    "open_writer",
    "read_event_times",
    "save_codebook",
    "save_frames",
    "whole_file",
    "write_event_times",
]
