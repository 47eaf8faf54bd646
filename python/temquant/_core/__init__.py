"""What all stages share: settings, frames, checks and buffers."""
