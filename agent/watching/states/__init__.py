"""Taught classes: learning them from folders of photos, and telling when the camera sees another."""

from maoi.agent.watching.states.taught_watcher import state_watcher as state_watcher
