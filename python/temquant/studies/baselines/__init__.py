"""The converters that time encoding is compared with."""
