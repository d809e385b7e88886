"""Alerts: chosen events, sent to a webhook or a phone."""
