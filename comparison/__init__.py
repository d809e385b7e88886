"""Policies on the repeatable agent, side by side: `maoi experiment`, `maoi compare` and `maoi score`."""
