"""Plays recordings to repeatable nodes, alone or on a shared link."""
