"""Phrases and sounds that a user teaches from a few recordings, on top of Whisper's encoder."""
