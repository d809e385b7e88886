"""The policies that come with maoi. `maoi.agent.policy` has their interface."""
